"""What a second worker gains on a long proof."""

import multiprocessing
import time
from concurrent.futures import Executor, ProcessPoolExecutor

import fbactr as fb
from bench import integers, linear
from bench.report import duration, figure, table


def _proved(problem: fb.Problem, workers: int | Executor) -> tuple[str, float]:
    """The result as it prints, with its nodes, and the seconds."""
    began = time.perf_counter()
    result = fb.solve(problem, method="exact", workers=workers)
    return str(result), time.perf_counter() - began


def run() -> str:
    """Time each proof on one thread, on two, and on two processes."""
    problems = {
        "LP, 195 pairs": linear.stated(linear.instance("LP", 65, 0)),
        "QP, 120 pairs": linear.stated(linear.instance("QP", 40, 0)),
        "interdiction, 48 items": integers.stated(integers.knapsack(48, 2)),
    }
    rows, agree = [], True
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(fb.solve, [fb.problems.paper("TP1").problem] * 8))  # so that both have started
        for name, problem in problems.items():
            results, (one, *shared) = zip(*(_proved(problem, each) for each in (1, 2, pool)), strict=True)
            rows.append([name, duration(one), *(figure(one / each) for each in shared)])
            agree &= len(set(results)) == 1
    headings = ["problem", "one thread", "speed-up on two threads", "on two processes"]
    return f"{table(headings, rows)}\n\nThe results and their nodes are {'' if agree else 'not '}the same."
