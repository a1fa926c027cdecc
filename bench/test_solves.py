"""Complete solves under pytest-benchmark, grouped by problem: ``pytest bench/test_solves.py -k TP7``."""

import pytest

import fbactr as fb
from bench import large, small
from bench.cases import paper_cases
from bench.peers import SMALL_PROBLEM_METHODS, Peer, small_model
from bench.presolve import presolve

each_problem = pytest.mark.parametrize("case", paper_cases(), ids=lambda case: case.name)


@each_problem
def test_repeated_solve(benchmark, case):
    benchmark.group = f"{case.name}, repeated"
    example = case.state()
    assert benchmark(fb.solve, example.problem, start=example.start, starts=1).success


@each_problem
@pytest.mark.parametrize("method_name", SMALL_PROBLEM_METHODS)
def test_repeated_peer_solve(benchmark, case, method_name):
    benchmark.group = f"{case.name}, repeated"
    benchmark(Peer(small_model(presolve(case)), method_name).solve)


@each_problem
def test_first_solve(benchmark, case):
    benchmark.group = f"{case.name}, building included"
    assert benchmark(small.solve_with_fbactr, case, starts=1, seed=0).success


@each_problem
def test_first_homotopy(benchmark, case):
    benchmark.group = f"{case.name}, building included"
    benchmark(small.solve_with_peer, presolve(case), "IPOPT homotopy", [case.start])


@pytest.mark.parametrize(
    ("family", "argument"),
    [("obstacle", 1000), ("ridge", 30), ("tolls", large.square_grid(4))],
    ids=["obstacle", "ridge", "tolls"],
)
def test_medium_solve(benchmark, family, argument):
    benchmark.group = "families, building included"
    assert benchmark(large.solve_with_fbactr, family, argument).success
