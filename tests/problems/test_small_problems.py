"""The shipped small problems agree with their published values, and the solver reaches the best known."""

import numpy as np
import pytest

import fbactr as fb
from bench.cases import paper_cases, shipped_cases
from bench.judge import Verdict, judge
from bench.measure import solve_example
from fbactr.problems import CLASSIC_NAMES, PAPER_NAMES, classic, paper

CASES = {case.name: case for case in shipped_cases()}
CLASSIC_SOLUTIONS = {
    "Mirrlees1999": (1, 0.957504),
    "MitsosBarton2006Ex312": (0, 0),
    "MitsosBarton2006Ex315": (-1, 1),
    "MitsosBarton2006Ex317": (-0.25, 0.5),
    "Vogel2012": (-2, -2),
    "YeZhu2010Ex43": (1, 1),
}


def test_the_paper_has_sixteen_problems_in_order():
    assert PAPER_NAMES == tuple(f"TP{number}" for number in range(1, 17))


@pytest.mark.parametrize("case", paper_cases(), ids=PAPER_NAMES)
def test_the_published_point_is_feasible_and_gives_the_published_value(case):
    published = paper(case.name).published
    x, y = np.split(np.array(published.point, dtype=float), [case.sizes[0]])
    value, *leader_rows = case.leader(x, y)
    _, *follower_rows = case.follower(x, y)
    # Table 1's value for TP13 belongs to a different objective from the one printed.
    expected = -18.6787 if case.name == "TP13" else published.fun
    assert value == pytest.approx(expected, rel=3e-3)
    for inequalities, equalities in (leader_rows, follower_rows):
        assert max([0, *inequalities, *np.abs(equalities)]) < 1e-3


@pytest.mark.parametrize("name", CLASSIC_NAMES)
def test_a_classic_attains_its_best_value_at_its_known_solution(name):
    x, y = CLASSIC_SOLUTIONS[name]
    assert CASES[name].leader([x], [y])[0] == pytest.approx(classic(name).best, abs=1e-5)
    assert judge(CASES[name], [x, y]) is Verdict.BEST


@pytest.mark.parametrize("name", CASES)
def test_the_default_solve_reaches_the_best_known_value(name):
    case = CASES[name]
    answer = solve_example(case.state())
    assert answer.success
    assert answer.fun == pytest.approx(case.best, abs=1e-4)
    assert judge(case, answer.point) is Verdict.BEST


def test_each_call_builds_a_new_model():
    first, second = paper("TP2"), paper("TP2")
    assert isinstance(first.problem, fb.Problem)
    assert first.x is not second.x
    assert first.start[first.x].tolist() == [1, 1]
    assert first.start[first.y].tolist() == [1, 1, 1]


@pytest.mark.parametrize(("collection", "choice"), [(paper, "TP16"), (classic, "Vogel2012")])
def test_an_unknown_name_lists_the_choices(collection, choice):
    with pytest.raises(ValueError, match=f"'TP17'.*{choice}"):
        collection("TP17")
