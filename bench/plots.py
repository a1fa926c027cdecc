"""The performance profile, and time against size."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bench.corpus import Outcome
from bench.judge import Verdict
from bench.large import FAMILIES, Comparison
from bench.measure import Measurement

COLOURS = {
    "fbactr": "#0072B2",
    "fbactr, starts=1": "#56B4E9",
    "IPOPT": "#D55E00",
    "IPOPT monotone": "#CC79A7",
    "IPOPT homotopy": "#E69F00",
    "IPOPT tight homotopy": "#E69F00",
    "SQP": "#009E73",
}


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=130)


def performance_profile(outcomes: dict[str, list[Outcome]], path: Path) -> None:
    """Plot the share of problems that each solver solves within a factor of the fastest one's time."""
    seconds = np.array(
        [
            [run.seconds if run.verdict is Verdict.BEST else np.inf for run in runs]
            for runs in outcomes.values()
        ]
    )
    solved = np.isfinite(seconds)
    ratios = np.divide(seconds, seconds.min(axis=0), out=np.full_like(seconds, np.inf), where=solved)
    factors = np.unique([1, *ratios[solved], 2 * ratios.max(where=solved, initial=1)])

    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, row in zip(outcomes, ratios, strict=True):
        share = 100 * (row <= factors[:, None]).mean(axis=1)
        axes.step(factors, share, where="post", label=name, color=COLOURS[name], linewidth=2)
    axes.set(xscale="log", xlim=(1, factors[-1]), ylim=(0, 103))
    axes.set(xlabel="time to build and solve, as a multiple of the fastest solver's")
    axes.set(ylabel=f"% of {seconds.shape[1]} problems solved")
    axes.xaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside right upper", frameon=False)
    _tidy(axes)
    _save(figure, path)


def _curve(axes: Axes, solver: str, sizes: Sequence[int], runs: Sequence[Measurement]) -> None:
    axes.loglog(sizes, [run.seconds for run in runs], color=COLOURS[solver], label=solver)
    for size, run in zip(sizes, runs, strict=True):
        axes.plot(size, run.seconds, "o" if run.answer and run.answer.success else "x", color=COLOURS[solver])


def time_against_size(comparisons: Sequence[Comparison], path: Path) -> None:
    """Plot one panel for each family that was measured."""
    names = list(dict.fromkeys(comparison.instance.family for comparison in comparisons))
    figure = Figure(figsize=(3.2 * len(names), 3.6), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        members = [comparison for comparison in comparisons if comparison.instance.family == name]
        examples = (FAMILIES[name].state(member.instance.argument) for member in members)
        sizes = [sum(values.size for values in example.start.values()) for example in examples]
        _curve(axes, "fbactr", sizes, [member.own for member in members])
        if members[0].peer:
            _curve(axes, FAMILIES[name].peer, sizes, [member.peer for member in members])
        axes.set(title=name, xlabel="variables")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.set_xticks([], minor=True)
        _tidy(axes)
    panels[0].set_ylabel("seconds to build and solve")
    lines = {line.get_label(): line for axes in panels for line in axes.get_legend_handles_labels()[0]}
    lines["failed or stopped"] = Line2D([], [], color="grey", marker="x", linestyle="")
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=len(lines), frameon=False)
    _save(figure, path)
