"""States problems with a nonconvex follower, whose KKT conditions have spurious solutions.

Names and formulas follow BOLIB version 2, the library of Zhou, Zemkoho and Tin.
"""

from typing import Any

import numpy as np

from fbactr.problems._catalogue import Entry, Example, Statement, look_up


def mirrlees(x: Any, y: Any) -> Statement:
    """A follower whose best reply jumps from one well to the other at x = 1, where the optimum lies."""
    return Statement(
        leader=(x[0] - 2) ** 2 + (y[0] - 1) ** 2,
        leader_constraints=[],
        follower=-x[0] * np.exp(-((y[0] + 1) ** 2)) - np.exp(-((y[0] - 1) ** 2)),
        follower_constraints=[y <= 2, y >= -2],
    )


def mitsos_barton_12(x: Any, y: Any) -> Statement:
    """A follower for which y = 0 is always stationary, but a maximum once x > 0."""
    return Statement(
        leader=x[0] * y[0] - x[0] + 10 * y[0] ** 2,
        leader_constraints=[x >= -1, x <= 1],
        follower=-x[0] * y[0] ** 2 + y[0] ** 4 / 2,
        follower_constraints=[y >= -1, y <= 1],
    )


def mitsos_barton_15(x: Any, y: Any) -> Statement:
    """A follower whose best reply jumps from the bound y = 1 to y = 0 at x = 2/3."""
    return Statement(
        leader=x[0] + y[0],
        leader_constraints=[x >= -1, x <= 1],
        follower=x[0] * y[0] ** 2 / 2 - y[0] ** 3 / 3,
        follower_constraints=[y >= -1, y <= 1],
    )


def mitsos_barton_17(x: Any, y: Any) -> Statement:
    """A follower with two best replies for x < 0. The leader would like the maximum between them."""
    return Statement(
        leader=(x[0] + 0.5) ** 2 + y[0] ** 2 / 2,
        leader_constraints=[x >= -1, x <= 1],
        follower=x[0] * y[0] ** 2 / 2 + y[0] ** 4 / 4,
        follower_constraints=[y >= -1, y <= 1],
    )


def vogel(x: Any, y: Any) -> Statement:
    """A follower whose bound moves with x. The leader would like its local maximum, y = -1."""
    return Statement(
        leader=(y[0] + 1) ** 2,
        leader_constraints=[x >= -3, x <= 2],
        follower=y[0] ** 3 - 3 * y[0],
        follower_constraints=[y >= x],
    )


def ye_zhu(x: Any, y: Any) -> Statement:
    """A follower for which y = 1 is always a local minimum, but the moving bound is better while x < 1."""
    return Statement(
        leader=(x[0] - 0.5) ** 2 + (y[0] - 2) ** 2,
        leader_constraints=[x >= 0, x <= 4],
        follower=y[0] ** 3 - 3 * y[0],
        follower_constraints=[y >= x - 3],
    )


TEST_SET = "Mitsos and Barton, A Test Set for Bilevel Programs (2006)"
ENTRIES = (
    Entry("Mirrlees1999", mirrlees, (1, 1), 1.0018, "Mirrlees (1999)"),
    Entry("MitsosBarton2006Ex312", mitsos_barton_12, (1, 1), 0.0, f"{TEST_SET}, Example 3.12"),
    Entry("MitsosBarton2006Ex315", mitsos_barton_15, (1, 1), 0.0, f"{TEST_SET}, Example 3.15"),
    Entry("MitsosBarton2006Ex317", mitsos_barton_17, (1, 1), 0.1875, f"{TEST_SET}, Example 3.17"),
    Entry("Vogel2012", vogel, (1, 1), 1.0, "Vogel (2012)"),
    Entry("YeZhu2010Ex43", ye_zhu, (1, 1), 1.25, "Ye and Zhu (2010), Example 4.3", start=-1.0),
)
CLASSIC_NAMES = tuple(entry.name for entry in ENTRIES)


def classic(name: str) -> Example:
    """State a problem from the literature whose follower is not convex.

    Parameters
    ----------
    name
        One of `CLASSIC_NAMES`.

    Examples
    --------
    >>> import fbactr as fb
    >>> example = fb.problems.classic("YeZhu2010Ex43")
    >>> example.source, example.best
    ('Ye and Zhu (2010), Example 4.3', 1.25)
    """
    return look_up(ENTRIES, name).example()
