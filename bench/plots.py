"""The performance profile (Dolan and Moré, 2002), and time against size."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from bench.corpus import with_reference
from bench.large import FAMILIES, Comparison, ends_worse
from bench.measure import Measurement
from bench.small import Outcome, Results

COLOURS = {
    "fbactr": "#0072B2",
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


def time_ratios(outcomes: dict[str, list[Outcome]]) -> NDArray[np.float64]:
    """Return each solver's time over the fastest one's, by problem with a reference; infinite if unsolved."""
    seconds = np.array(
        [
            [run.seconds if run.solved else np.inf for run in with_reference(runs)]
            for runs in outcomes.values()
        ]
    )
    ratios = np.full_like(seconds, np.inf)
    return np.divide(seconds, seconds.min(axis=0), out=ratios, where=np.isfinite(seconds))


def performance_profile(results: Results, path: Path) -> None:
    """Plot how many problems each solver solves within a factor of the fastest one's time."""
    groups = {
        "One start each": time_ratios(results.one_start),
        "fbactr's multistart, and each peer's best of ten": time_ratios(results.multistart),
    }
    every = np.array(list(groups.values()))
    finite = every[np.isfinite(every)]
    factors, count = np.unique([1, *finite, 2 * finite.max(initial=1)]), every.shape[-1]

    figure = Figure(figsize=(8.5, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (title, ratios) in zip(panels, groups.items(), strict=True):
        for name, row in zip(results.one_start, ratios, strict=True):
            solved = (row <= factors[:, None]).sum(axis=1)
            axes.step(factors, solved, where="post", label=name, color=COLOURS[name], linewidth=2)
        axes.set(xscale="log", xlim=(1, factors[-1]), ylim=(0, 1.03 * count))
        axes.set_title(title, fontsize="medium")
        axes.set_xlabel("time to build and solve, over the fastest solver's")
        axes.xaxis.set_major_formatter("{x:g}")
        _tidy(axes)
    panels[0].set_ylabel(f"problems solved, of {count}")
    lines, names = panels[0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside lower center", ncols=len(names), frameon=False)
    _save(figure, path)


def draw_runs(
    axes: Axes,
    solver: str,
    sizes: Sequence[int],
    runs: Sequence[Measurement],
    others: Sequence[Measurement | None],
) -> None:
    """Draw the runs that converged. One that ended at a worse value than the other solver's is hollow."""
    seconds = [np.nan if run.value is None else run.seconds for run in runs]
    colour = COLOURS[solver]
    axes.loglog(sizes, seconds, color=colour, label=solver)
    for size, run, other in zip(sizes, runs, others, strict=True):
        if run.value is not None:
            face = "white" if ends_worse(run, other) else colour
            axes.plot(size, run.seconds, "o", color=colour, markerfacecolor=face)


def time_against_size(comparisons: Sequence[Comparison], path: Path) -> None:
    """Plot one panel for each family that was measured."""
    names = list(dict.fromkeys(comparison.instance.family for comparison in comparisons))
    figure = Figure(figsize=(3.2 * len(names), 3.6), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        members = [comparison for comparison in comparisons if comparison.instance.family == name]
        examples = (FAMILIES[name].state(member.instance.argument) for member in members)
        sizes = [sum(values.size for values in example.start.values()) for example in examples]
        own, peer = [member.own for member in members], [member.peer for member in members]
        draw_runs(axes, "fbactr", sizes, own, peer)
        if members[0].peer:
            draw_runs(axes, FAMILIES[name].peer, sizes, peer, own)
        axes.set(title=name, xlabel="variables")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.set_xticks([], minor=True)
        _tidy(axes)
    panels[0].set_ylabel("seconds to build and solve")
    lines = {line.get_label(): line for axes in panels for line in axes.get_legend_handles_labels()[0]}
    lines["worse value"] = Line2D([], [], color="grey", marker="o", markerfacecolor="white", linestyle="")
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=len(lines), frameon=False)
    _save(figure, path)
