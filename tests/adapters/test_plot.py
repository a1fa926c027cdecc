"""The plots draw the right numbers."""

import io

import numpy as np
import pytest
from matplotlib import pyplot

import fbactr as fb


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def curves(axes, style):
    return [
        line.get_xydata() for line in axes.lines if line.get_linestyle() == style and len(line.get_xdata())
    ]


def test_convergence_draws_the_history():
    result = fb.solve(fb.problems.paper("TP1").problem)
    top, bottom = fb.plot.convergence(result).axes
    assert list(top.lines[0].get_ydata()) == [step.fun for step in result.history]
    assert bottom.lines[0].get_ydata()[0] == result.history[0].infeasibility
    assert bottom.get_yscale() == "log"


@pytest.mark.filterwarnings("error")
def test_convergence_draws_a_solve_that_began_at_its_solution():
    x = fb.Variable()
    result = fb.solve(fb.Problem(fb.Level(x, minimize=x**2)), start={x: 0}, starts=1)
    fb.plot.convergence(result).savefig(io.BytesIO())


def test_reply_follows_the_follower_at_the_results_parameters():
    x, y, cap = fb.Variable(name="x", bounds=(0, 4)), fb.Variable(name="y"), fb.Parameter(1.0)
    leader = fb.Level(x, maximize=2 * y - x, subject_to=[y >= 1])
    problem = fb.Problem(leader, fb.Level(y, minimize=(y - x) ** 2, subject_to=[y <= cap]))
    top, bottom = fb.plot.reply(fb.solve(problem, parameters={cap: 3}), points=5).axes
    assert curves(top, "--")[0].T == pytest.approx(np.array([[0, 1, 2, 3, 4], [0, 1, 2, 3, 3]]), abs=1e-6)
    assert curves(bottom, "-")[0][:, 1] == pytest.approx([np.nan, 1, 2, 3, 2], nan_ok=True)
    assert curves(bottom, "None")[0][0] == pytest.approx([3, 3])


def test_reply_leaves_a_gap_at_a_jump_and_where_there_is_no_reply():
    x, y = fb.Variable(bounds=(-2, 2)), fb.Variable(bounds=(-1, 1))
    problem = fb.Problem(fb.Level(x, minimize=y + x), fb.Level(y, minimize=x * y, subject_to=[y >= x - 0.7]))
    positions, replies = curves(fb.plot.reply(fb.solve(problem), points=41).axes[0], "-")[0].T
    (gap,) = np.flatnonzero(np.isnan(positions))
    assert replies[[gap - 1, gap + 1]] == pytest.approx([1, -0.7])
    assert np.isnan(replies[positions > 1.75]).all()


def test_reply_of_a_large_follower_shows_the_entries_that_move_most():
    x, y = fb.Variable(bounds=(0, 1)), fb.Variable(9, name="y")
    problem = fb.Problem(fb.Level(x, minimize=x), fb.Level(y, minimize=np.sum((y - np.arange(9) * x) ** 2)))
    legend = fb.plot.reply(fb.solve(problem), points=3).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == [f"y[{entry}]" for entry in range(3, 9)]


def test_what_cannot_be_plotted_is_refused():
    x, y = fb.Variable(2), fb.Variable()
    leader = fb.Level(x, minimize=x @ x)
    with pytest.raises(TypeError, match="Result"):
        fb.plot.convergence(fb.Problem(leader))
    with pytest.raises(ValueError, match="no follower"):
        fb.plot.reply(fb.solve(fb.Problem(leader)))
    with pytest.raises(ValueError, match="one number"):
        fb.plot.reply(fb.solve(fb.Problem(leader, fb.Level(y, minimize=y**2))))
    with pytest.raises(ValueError, match="low < high"):
        fb.plot.reply(fb.solve(fb.problems.paper("TP5").problem), (1, 0))


def test_names_stay_text(tmp_path):
    x, y = fb.Variable(name="$_per_km_$", bounds=(0, 2)), fb.Variable(name=r"_flow $\oops$")
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(y - 1) ** 2), fb.Level(y, minimize=(y - x) ** 2)))
    figure = fb.plot.reply(result, points=3)
    figure.savefig(tmp_path / "reply.png")
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == [y.name]
    assert figure.axes[1].get_xlabel() == x.name
