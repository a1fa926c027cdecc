"""The wrapper of HiGHS."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import pytest
from scipy import sparse

import fbactr as fb
from fbactr._core.base import Budget, Control
from fbactr._lp.highs import HighsLp, LpStatus, solve_lp
from fbactr._lp.threads import highs_thread_pool


def solved(cost, matrix, limits, lower=0, upper=np.inf):
    cost, matrix, limits = (np.array(each, float) for each in (cost, matrix, limits))
    return solve_lp(cost, sparse.csr_array(matrix), limits, lower + 0 * cost, upper + 0 * cost)


def test_an_lp_is_solved_silently_within_its_rows_and_bounds(capfd):
    assert solved([-1, -1], [[1, 2], [3, 1]], [4, 6]) == pytest.approx([1.6, 1.2])
    assert solved([-1, -1], [[1, 2], [3, 1]], [4, 6], upper=1.5) == pytest.approx([1.5, 1.25])
    assert solved([1, -1], np.zeros((0, 2)), [], lower=-2, upper=3) == pytest.approx([-2, 3])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "lp",
    [([1], [[1]], [-1]), ([-1], [[-1]], [1]), ([1], [[-1e300]], [-1])],
    ids=["infeasible", "unbounded", "refused"],
)
def test_an_lp_with_no_optimum_gives_none(lp):
    assert solved(*lp) is None


def test_an_lp_leaves_no_thread_pool_behind():
    def threads_afterwards():
        assert solved([-1], [[1]], [2]) == pytest.approx([2])
        return highspy.Highs().getThreadSchedulerNumThreads()

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(threads_afterwards).result() == 0


def test_one_python_module_imports_highspy():
    sources = Path(fb.__file__).parent.rglob("*.py")
    pattern = re.compile(r"^\s*(import|from) highspy", re.M)
    assert [path.name for path in sources if pattern.search(path.read_text("utf-8"))] == ["highs.py"]


def test_a_warm_solve_that_diverges_is_given_up_and_a_cold_one_is_not():
    # Each entry is at least the one before it, so the dual objective rises with every pivot.
    size = 6
    matrix = sparse.csr_array(np.hstack((np.diff(np.eye(size), axis=0), -np.eye(size - 1))))
    cost, free = np.append(np.ones(size), np.zeros(size - 1)), np.full(2 * size - 1, np.inf)
    lower = np.append(np.arange(size), np.zeros(size - 1)).astype(float)
    with highs_thread_pool():
        simplex = HighsLp(cost, matrix, np.zeros(size - 1), lower, free, Budget(Control()))
        assert simplex.solve() is LpStatus.OPTIMAL
        simplex.set_bounds(np.array([0]), np.array([1e9]), free[:1])
        assert simplex.solve() is LpStatus.NO_POINT
        simplex.clear_basis()
        assert simplex.solve() is LpStatus.OPTIMAL
    assert simplex.solution(size)[0] == pytest.approx([1e9] * size)
