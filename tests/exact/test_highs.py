"""The wrapper of HiGHS."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import pytest
from scipy import sparse

import fbactr as fb
from fbactr._lp.highs import solve_lp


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
