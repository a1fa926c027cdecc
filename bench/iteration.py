"""The core's time for an iteration, beside the one factorization that it cannot do without."""

import importlib.util
from collections.abc import Sequence
from statistics import median

from bench.cases import Case
from bench.measure import best_time
from bench.report import duration, figure, table
from fbactr._compiled import compiled
from fbactr._core.base import Budget, Control
from fbactr._core.multistart import Multistart, SolutionPool
from fbactr._core.settings import preset
from fbactr._solve.options import validate
from fbactr._solve.solve import point_for


def iteration_and_floor(case: Case) -> tuple[float, float]:
    """Return the time of an iteration, and of one factorization of the Jacobian.

    An iteration is timed in the core, as its share of a start with the certificate that ends it.
    """
    from fbactr_probes import refactor

    example = case.state()
    own, control, settings = compiled(example.problem), Control(), preset("auto")
    start = own.reformulation.forward(point_for(example.problem, own, example.start, None))
    with own.workers.lend(start, settings, control, validate().tol) as worker:
        tasks = Multistart(worker, SolutionPool(settings, worker), Budget(control), start, 1, 0).next_round()
        iteration = best_time(lambda: worker.attempt(tasks)) / worker.attempt(tasks)[0].iterations
        return iteration, best_time(lambda: refactor(worker.local.solver.nlp.iterates, 100)) / 100


def floor(cases: Sequence[Case]) -> str:
    """Tabulate the medians, since the one follower that must be searched would swamp a mean."""
    if importlib.util.find_spec("fbactr_probes") is None:
        return "The cost of an iteration was not measured: it needs the probes, which `make bench` builds."
    iteration, factorization = map(median, zip(*map(iteration_and_floor, cases), strict=True))
    row = ["median", duration(iteration), duration(factorization), figure(iteration / factorization)]
    return table(["", "an iteration", "its factorization", "ratio"], [row])
