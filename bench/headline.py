"""The README's tables."""

from collections.abc import Sequence

from bench import large
from bench.corpus import FALSE_CLAIMS, mean_times, with_reference
from bench.judge import Verdict
from bench.report import duration, figure, table
from bench.small import Outcome, Results


def _time(outcomes: dict[str, list[Outcome]], name: str, resolve: bool = False) -> str:
    both = mean_times(outcomes["fbactr"], outcomes[name], resolve)
    if both is None:
        return "-"
    return duration(both.own) if name == "fbactr" else f"{figure(both.peer / both.own)}×"


def summary(results: Results) -> str:
    """Tabulate counts, fbactr's times and the peers' as multiples. Large violations show if there are any."""
    groups = (results.one_start, results.multistart)
    seen = {run.verdict for outcomes in groups for runs in outcomes.values() for run in runs}
    claims = [kind for kind in FALSE_CLAIMS if kind is not Verdict.LARGE_VIOLATION or kind in seen]
    rows = []
    for outcomes in groups:
        single = outcomes is results.one_start
        for name, runs in outcomes.items():
            effort = "one start" if single else "multistart" if name == "fbactr" else "best of ten"
            label = f"**{name}, {effort}**" if name == "fbactr" else f"{name}, {effort}"
            tallies = [sum(run.verdict is kind for run in runs) for kind in (Verdict.BEST, *claims)]
            resolve = _time(outcomes, name, resolve=True) if single else ""
            rows.append([label, *tallies, _time(outcomes, name), resolve])
    own = results.multistart["fbactr"]
    known = len(with_reference(own))
    headings = ["", f"solved, of {known}", *map(FALSE_CLAIMS.get, claims), "build and solve", "re-solve"]
    return (
        f"{table(headings, rows)}\n\nFalse claims are counted on {len(own)} problems; "
        f"{known} of them have a reference value, and those are plotted."
    )


def large_summary(comparisons: Sequence[large.Comparison]) -> str:
    """Tabulate the largest member of each family, which is its last."""
    largest = {each.instance.family: each for each in comparisons}.values()
    rows = [
        [
            each.instance.label,
            *large.cells(each.own)[1:],
            *large.cells(each.peer)[1:],
            large.ratio(each.own, each.peer),
        ]
        for each in largest
    ]
    return table(["", "fbactr's time", "memory", "IPOPT's time", "memory", "speed-up"], rows)
