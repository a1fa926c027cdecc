"""The README's table, which quotes rows of the tables in docs/benchmarks.md."""

from typing import NamedTuple

from bench.report import table


class Quote(NamedTuple):
    """The row of a `section` that begins with the cells `key`, and the README's names for it and its peer."""

    section: str
    key: str
    problem: str
    peer: str


# By section: the columns of fbactr's time and of the peer's.
TIMES = {
    "corpus-file": (3, 4), "siouxfalls": (2, 6), "large": (2, 6), "learning": (1, 4), "linear": (6, 9),
    "integers": (6, 9), "networks": (3, 6), "worst": (3, 6),
}  # fmt: skip
TEN_STARTS, BY_HAND = "multistart or ten starts, build and solve | IPOPT", "implicit gradients by hand"
QUOTES = (
    Quote("corpus-file", TEN_STARTS, "BOLIB's small problems", "IPOPT, ten starts"),
    Quote("siouxfalls", "Sioux Falls", "Tolls on Sioux Falls, 1,824 flows", "IPOPT"),
    Quote("large", "obstacle, n = 100,000", "Obstacle problem, 100,000 nodes", "IPOPT"),
    Quote("learning", "logistic, 20,000 × 200", "Logistic regression, 20,000 × 200", BY_HAND),
    Quote("learning", "ridge, 20,000 × 200", "Ridge regression, 20,000 × 200", BY_HAND),
    Quote("linear", "LP, 120 pairs", "Proof with an LP follower, 120 pairs", "SCIP"),
    Quote("integers", "interdiction, 45 items", "Knapsack interdiction, 45 items", "SCIP with a callback"),
    Quote("networks", "expansion, 30 buses, 10 lines", "Line expansion, 30 buses", "a MILP by hand"),
    Quote("networks", "N−3 attack, 57 buses", "N−3 attack, 57 buses", "a MILP with a guessed big-M"),
    Quote("worst", "portfolio with a budget, 1,000 assets", "Robust portfolio of 1,000", "an LP by hand"),
)


def summary(page: str) -> str:
    """Tabulate each quoted row's times, and its ratio, which is its last cell."""
    rows = []
    for section, key, problem, peer in QUOTES:
        text = page.partition(f"<!-- begin {section} -->")[2].partition(f"<!-- end {section} -->")[0]
        lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
        (cells,) = (each for each in lines if " | ".join(each).startswith(f"{key} |"))
        own, other = TIMES[section]
        rows.append([problem, cells[own], peer, cells[other], cells[-1]])
    return table(["problem", "fbactr", "peer", "its time", "ratio"], rows)
