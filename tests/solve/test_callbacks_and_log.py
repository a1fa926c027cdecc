"""Following a solve: the callback, the iteration log and the progress bar."""

import contextlib

import pytest

import fbactr as fb


def test_callback_sees_each_iteration_and_changes_nothing(taxed):
    problem, tax, _, _ = taxed
    seen = []
    result = fb.solve(problem, starts=1, callback=seen.append)
    assert seen == result.history == fb.solve(problem, starts=1).history
    assert [step.fun for step in seen] == pytest.approx([step[problem.leader.objective] for step in seen])
    assert seen[-1][tax] == pytest.approx(result[tax], abs=1e-6)


def test_callback_stops_the_solve(taxed):
    seen = []
    result = fb.solve(taxed[0], callback=lambda step: seen.append(step) or step.nit == 2)
    assert (result.status, result.success, len(seen)) == (fb.Status.STOPPED, False, 2)


def test_exception_in_a_callback_leaves_the_problem_solvable(taxed):
    with pytest.raises(ZeroDivisionError):
        fb.solve(taxed[0], callback=lambda step: 1 / 0)
    assert fb.solve(taxed[0]).success


def test_callback_stops_with_the_best_point_so_far():
    example, began = fb.problems.paper("TP5"), []
    steps = fb.solve(example.problem, starts=1).nit
    result = fb.solve(
        example.problem, callback=lambda step: began.append(step) or len(began) > steps, workers=2
    )
    assert result.status is fb.Status.STOPPED
    assert len(began) == steps + 1
    assert result.certificate.holds


def test_exception_in_a_callback_reaches_the_caller():
    problem = fb.problems.paper("TP5").problem
    with pytest.raises(ZeroDivisionError):
        fb.solve(problem, callback=lambda _: 1 / 0)
    assert fb.solve(problem).fun == pytest.approx(100)


@pytest.mark.parametrize("workers", [None, 2])
def test_same_problem_can_be_solved_inside_its_callback(workers):
    problem, inner = fb.problems.paper("TP1").problem, []
    outer = fb.solve(
        problem, starts=1, callback=lambda _: inner.append(fb.solve(problem, workers=workers).fun)
    )
    assert outer.history == fb.solve(problem, starts=1).history
    assert inner == pytest.approx([-27 / 13] * outer.nit)


def test_log_and_summary(capsys):
    example = fb.problems.paper("TP5")
    result = fb.solve(example.problem, starts=1, verbose=True)
    plan, log = capsys.readouterr().out.split("\n\n")
    lines, summary = log.splitlines(), str(result).splitlines()
    assert plan.startswith("model: linear-quadratic")
    assert lines[0].split()[:2] == ["nit", "objective"]
    assert lines[1 + result.nit :] == summary
    assert summary[0].split() == ["status:", "SOLVED"]


def test_a_progress_bar_needs_no_console():
    with contextlib.redirect_stdout(None), contextlib.redirect_stderr(None):
        result = fb.solve(fb.problems.paper("TP5").problem, starts=10**8, time_limit=0.7, verbose=True)
    assert result.status is fb.Status.LIMIT
