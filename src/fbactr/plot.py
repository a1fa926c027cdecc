"""Plots a result. It needs Matplotlib.

Each function returns a new pyplot figure, to show, save or adjust.
"""

from __future__ import annotations

import importlib.util
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fbactr._model import Problem, Variable
from fbactr._model.data import Floats, subscript
from fbactr._solve import Result
from fbactr._solve.reply import ReplyResult
from fbactr._solve.reply import reply as best_reply

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["convergence", "reply"]

_MAX_CURVES = 6
_LITERAL = {"parse_math": False, "usetex": False}  # for the names that users gave
_JUMP = 5  # times the neighbouring steps: a larger step is drawn as a gap


def convergence(result: Result) -> Figure:
    """The winning start's objective by iteration, above its errors and its smoothing.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import fbactr as fb
    >>> figure = fb.plot.convergence(fb.solve(fb.problems.paper("TP1").problem))
    >>> figure.axes[1].get_xlabel()
    'iteration'
    """
    history = _checked(result).history
    figure, top, bottom = _two_panels()
    numbers = [step.nit for step in history]
    top.plot(numbers, [step.fun for step in history], marker=".")
    # After repairs, the best point need not be the last.
    top.axhline(result.fun, color="black", linestyle="--", linewidth=0.8, label=f"result: {result.fun:.8g}")
    top.set(ylabel="leader's objective", title=result.status.name)
    top.legend()
    for name in ("infeasibility", "stationarity", "smoothing"):
        # A logarithmic axis has no place for an exact zero.
        sizes = [getattr(step, name) or math.nan for step in history]
        bottom.plot(numbers, sizes, ":" if name == "smoothing" else ".-", label=name)
    if any(step.infeasibility or step.stationarity or step.smoothing for step in history):
        bottom.set_yscale("log")
    bottom.set(xlabel="iteration", ylabel="scaled size")
    bottom.locator_params(axis="x", integer=True)
    figure.legend(handles=bottom.lines, loc="outside lower center", ncols=3)
    return figure


def reply(result: Result, interval: tuple[float, float] | None = None, *, points: int = 101) -> Figure:
    """The follower's reply and the leader's value along the leader's one variable, with the result marked.

    Each point is a full solve with that variable held, at the result's parameters. Curves are dashed where
    the leader's constraints fail, and absent where the follower has no reply. Of a large follower, the six
    entries that move most are drawn.

    Parameters
    ----------
    result : Result
        Of a problem with a follower, whose leader chooses one number.
    interval : (low, high), optional
        By default the variable's bounds, or a range around the result where it has none.
    points : int, optional
        How many values to solve at. For an integer they are rounded, and drawn as dots.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import fbactr as fb
    >>> figure = fb.plot.reply(fb.solve(fb.problems.paper("TP5").problem), (0, 15), points=16)
    >>> figure.axes[0].get_ylabel()
    "follower's reply"
    """
    problem = _checked(result)._problem
    chosen = _only_choice(problem)
    at = float(np.sum(result[chosen]))
    grid = _grid(chosen, at, _origins(result, chosen)[0], interval, points)
    figure, top, bottom = _two_panels()
    variables = [variable for level in problem.followers for variable in level.variables]
    names = [f"{each}{subscript(entry, each.shape)}" for each in variables for entry in range(each.size)]
    shown = np.concatenate([variable.ravel() for variable in variables] + [problem.leader.objective.ravel()])
    values, allowed = _trace(result, chosen, grid, shown)
    marks, draw = result[shown], _dot if chosen.integer else _draw
    movement = np.nansum(np.abs(np.diff(values[:, :-1], axis=0)), axis=0)
    origins = np.concatenate([_origins(result, variable) for variable in variables])
    for colour, entry in enumerate(sorted(np.argsort(-movement, kind="stable")[:_MAX_CURVES])):
        draw(top, grid, values[:, entry], origins[entry], allowed, f"C{colour}", str(entry))
        top.plot(at, marks[entry], "ko")
    draw(bottom, grid, values[:, -1], 0.0, allowed, "C0", None)
    if np.isfinite(values[~allowed, -1]).any():
        style = "C0o" if chosen.integer else "C0--"
        bottom.plot([], [], style, alpha=0.5, fillstyle="none", label="the leader's constraints fail")
    bottom.plot(at, marks[-1], "ko", label="solution" if result.success else f"result ({result.status.name})")
    top.set(ylabel="follower's reply")
    bottom.set(ylabel="leader's objective")
    bottom.set_xlabel(chosen.name, **_LITERAL)
    # Matplotlib would leave out a name that begins with an underscore, so it is put in afterwards.
    for text in top.legend().get_texts():
        text.set(text=names[int(text.get_text())], **_LITERAL)
    bottom.legend()
    return figure


def _checked(result: Any) -> Result:
    if not isinstance(result, Result):
        raise TypeError(f"expected the Result of a solve, not {type(result).__name__}")
    return result


def _two_panels() -> tuple[Figure, Any, Any]:
    if importlib.util.find_spec("matplotlib") is None:
        raise ModuleNotFoundError("plots need Matplotlib: pip install matplotlib", name="matplotlib")
    from matplotlib import pyplot

    figure, (top, bottom) = pyplot.subplots(2, sharex=True, figsize=(6.4, 5.6), layout="constrained")
    top.grid(alpha=0.3)
    bottom.grid(alpha=0.3)
    return figure, top, bottom


def _only_choice(problem: Problem) -> Variable:
    if not any(variable.size for level in problem.followers for variable in level.variables):
        raise ValueError("the problem has no follower's reply to plot")
    count = sum(variable.size for variable in problem.leader.variables)
    if count != 1:
        raise ValueError(f"the leader must choose one number for its reply to be plotted, not {count}")
    return next(variable for variable in problem.leader.variables if variable.size)


def _origins(result: Result, variable: Variable) -> Floats:
    return np.broadcast_to(result._compiled.model.translation.get(variable, 0.0), variable.size)


def _grid(
    chosen: Variable, at: float, origin: float, interval: tuple[float, float] | None, points: int
) -> Floats:
    if interval is None:
        low, high = (float(np.sum(bound)) for bound in chosen.bounds)
        radius = max(1.0, abs(at - origin))
        interval = (low if math.isfinite(low) else at - radius, high if math.isfinite(high) else at + radius)
    if np.shape(interval) != (2,) or not -math.inf < interval[0] < interval[1] < math.inf:
        raise ValueError(f"interval must be a finite pair (low, high) with low < high, not {interval}")
    if points < 2:
        raise ValueError(f"points must be at least 2, not {points}")
    grid = np.linspace(*interval, points)
    if interval[0] < at < interval[1] and points > 2:
        # The solution is often at a kink or a jump, which the grid would otherwise cut off.
        grid[1 + np.argmin(np.abs(grid[1:-1] - at))] = at
    return np.unique(grid.round()) if chosen.integer else grid


def _trace(result: Result, chosen: Variable, grid: Floats, shown: Any) -> tuple[Floats, Any]:
    """Solve at each grid point, for the values of ``shown`` and whether the leader's constraints hold."""
    problem = result._problem
    parameters = {parameter: result[parameter] for parameter in problem.parameters}
    values, allowed = np.full((len(grid), shown.size), np.nan), np.zeros(len(grid), bool)
    for index, position in enumerate(grid):
        found = best_reply(problem, {chosen: position}, parameters=parameters)
        allowed[index] = found.certificate.holds
        if isinstance(found, ReplyResult) and found._replied:
            values[index] = found[shown]
    return values, allowed


def _draw(
    axes: Any, grid: Floats, values: Floats, origin: float, allowed: Any, colour: str, label: str | None
) -> None:
    steps = np.nan_to_num(np.abs(np.diff(values)))
    padded = np.pad(steps, 1, mode="reflect")
    negligible = 0.01 * steps.sum() + 1e-6 * np.nanmax(np.abs(values - origin), initial=1)
    jumps = 1 + np.flatnonzero(steps > _JUMP * np.maximum(padded[:-2], padded[2:]) + negligible)
    positions = np.insert(grid, jumps, np.nan)
    axes.plot(positions, np.insert(values, jumps, np.nan), "--", color=colour, alpha=0.5)
    solid = np.where(allowed, values, np.nan)
    axes.plot(positions, np.insert(solid, jumps, np.nan), color=colour, label=label)


def _dot(
    axes: Any, grid: Floats, values: Floats, origin: float, allowed: Any, colour: str, label: str | None
) -> None:
    axes.plot(grid, values, "o", color=colour, alpha=0.5, fillstyle="none")
    axes.plot(grid, np.where(allowed, values, np.nan), "o", color=colour, label=label)
