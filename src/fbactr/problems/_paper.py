"""States the sixteen test problems of Elsobky and Ashry (2022), with the formulas as printed there."""

from typing import Any

from fbactr.problems._catalogue import Entry, Example, Published, Statement, look_up

SOURCE = "Elsobky and Ashry, Fractal and Fractional 6(8):412, 2022"


def tp1(x: Any, y: Any) -> Statement:
    return Statement(
        leader=y[0] ** 2 + y[1] ** 2 + x[0] ** 2 - 4 * x[0],
        leader_constraints=[x >= 0, x <= 2],
        follower=y[0] ** 2 + 0.5 * y[1] ** 2 + y[0] * y[1] + (1 - 3 * x[0]) * y[0] + (1 + x[0]) * y[1],
        follower_constraints=[2 * y[0] + y[1] - 2 * x[0] <= 1, y >= 0],
    )


def tp2(x: Any, y: Any) -> Statement:
    return Statement(
        leader=y[0] ** 2 + y[2] ** 2 - y[0] * y[2] - 4 * y[1] - 7 * x[0] + 4 * x[1],
        leader_constraints=[x[0] + x[1] <= 1, x >= 0],
        follower=y[0] ** 2
        + 0.5 * y[1] ** 2
        + 0.5 * y[2] ** 2
        + y[0] * y[1]
        + (1 - 3 * x[0]) * y[0]
        + (1 + x[1]) * y[1],
        follower_constraints=[2 * y[0] + y[1] - y[2] + x[0] - 2 * x[1] <= -2, y >= 0],
    )


def tp3(x: Any, y: Any) -> Statement:
    return Statement(
        leader=0.1 * (x[0] ** 2 + x[1] ** 2) - 3 * y[0] - 4 * y[1] + 0.5 * (y[0] ** 2 + y[1] ** 2),
        leader_constraints=[],
        follower=0.5 * (y[0] ** 2 + 5 * y[1] ** 2) - 2 * y[0] * y[1] - x[0] * y[0] - x[1] * y[1],
        follower_constraints=[-0.333 * y[0] + y[1] <= 2, y[0] - 0.333 * y[1] <= 2, y >= 0],
    )


def tp4(x: Any, y: Any) -> Statement:
    return Statement(
        leader=x[0] ** 2 - 2 * x[0] + x[1] ** 2 - 2 * x[1] + y[0] ** 2 + y[1] ** 2,
        leader_constraints=[x >= 0],
        follower=(y[0] - x[0]) ** 2 + (y[1] - x[1]) ** 2,
        follower_constraints=[y[0] >= 0.5, y[0] <= 1.5, y[1] >= 0.5, y[1] <= 1.5],
    )


def tp5(x: Any, y: Any) -> Statement:
    return Statement(
        leader=x[0] ** 2 + (y[0] - 10) ** 2,
        leader_constraints=[y <= x, x >= 0, x <= 15],
        follower=(x[0] + 2 * y[0] - 30) ** 2,
        follower_constraints=[x + y <= 20, y >= 0, y <= 20],
    )


def tp6(x: Any, y: Any) -> Statement:
    return Statement(
        leader=(x[0] - 1) ** 2 + 2 * y[0] ** 2 - 2 * x[0],
        leader_constraints=[x >= 0],
        follower=(2 * y[0] - 4) ** 2 + (2 * y[1] - 1) ** 2 + x[0] * y[0],
        follower_constraints=[
            4 * x[0] + 5 * y[0] + 4 * y[1] <= 12,
            -4 * x[0] - 5 * y[0] + 4 * y[1] <= -4,
            4 * x[0] - 4 * y[0] + 5 * y[1] <= 4,
            -4 * x[0] + 4 * y[0] + 5 * y[1] <= 4,
            y >= 0,
        ],
    )


def tp7(x: Any, y: Any) -> Statement:
    return Statement(
        leader=(x[0] - 5) ** 2 + (2 * y[0] + 1) ** 2,
        leader_constraints=[x >= 0],
        follower=(2 * y[0] - 1) ** 2 - 1.5 * x[0] * y[0],
        follower_constraints=[-3 * x + y <= -3, x - 0.5 * y <= 4, x + y <= 7, y >= 0],
    )


def tp8(x: Any, y: Any) -> Statement:
    return Statement(
        leader=x[0] ** 2 - 3 * x[0] + x[1] ** 2 - 3 * x[1] + y[0] ** 2 + y[1] ** 2,
        leader_constraints=[x >= 0],
        follower=(y[0] - x[0]) ** 2 + (y[1] - x[1]) ** 2,
        follower_constraints=[y[0] >= 0.5, y[0] <= 1.5, y[1] >= 0.5, y[1] <= 1.5],
    )


def tp9(x: Any, y: Any) -> Statement:
    return Statement(
        leader=16 * x[0] ** 2 + 9 * y[0] ** 2,
        leader_constraints=[y <= 4 * x, x >= 0],
        follower=(x[0] + y[0] - 20) ** 4,
        follower_constraints=[4 * x + y <= 50, y >= 0],
    )


def tp10(x: Any, y: Any) -> Statement:
    return Statement(
        leader=x[0] ** 3 * y[0] + y[1],
        leader_constraints=[x >= 0, x <= 1],
        follower=-y[1],
        follower_constraints=[x[0] * y[0] <= 10, y[0] ** 2 + x[0] * y[1] <= 1, y[1] >= 0],
    )


def tp11(x: Any, y: Any) -> Statement:
    return Statement(
        leader=2 * x[0] + 2 * x[1] - 3 * y[0] - 3 * y[1] - 60,
        leader_constraints=[
            x[0] + x[1] + y[0] - 2 * y[1] <= 40,
            x[0] >= 0,
            x[0] <= 50,
            x[1] >= 0,
            x[1] <= 50,
        ],
        follower=(y[0] - x[0] + 20) ** 2 + (y[1] - x[1] + 20) ** 2,
        follower_constraints=[x - 2 * y >= 10, y[0] >= -10, y[0] <= 20, y[1] >= -10, y[1] <= 20],
    )


def tp12(x: Any, y: Any) -> Statement:
    return Statement(
        leader=(x[0] - 3) ** 2 + (y[0] - 2) ** 2,
        leader_constraints=[-2 * x + y <= 1, x - 2 * y <= -2, x + 2 * y <= 14, x >= 0, x <= 8],
        follower=(y[0] - 5) ** 2,
        follower_constraints=[y >= 0],
    )


def tp13(x: Any, y: Any) -> Statement:
    return Statement(
        leader=-(x[0] ** 2) - 3 * x[1] ** 2 - 4 * y[0] + y[1] ** 2,
        leader_constraints=[x[0] ** 2 + 2 * x[1] <= 4, x >= 0],
        follower=2 * x[0] ** 2 + y[0] ** 2 - 5 * y[1],
        follower_constraints=[
            x[0] ** 2 - 2 * x[0] + 2 * x[1] ** 2 - 2 * y[0] + y[1] >= -3,
            x[1] + 3 * y[0] - 4 * y[1] >= 4,
            y >= 0,
        ],
    )


def tp14(x: Any, y: Any) -> Statement:
    return Statement(
        leader=(x[0] - 1) ** 2 + (y[0] - 1) ** 2,
        leader_constraints=[x >= 0],
        follower=0.5 * y[0] ** 2 + 500 * y[0] - 50 * x[0] * y[0],
        follower_constraints=[y >= 0],
    )


def tp15(x: Any, y: Any) -> Statement:
    return Statement(
        leader=-8 * x[0] - 4 * x[1] + 4 * y[0] - 40 * y[1] - 4 * y[2],
        leader_constraints=[x >= 0],
        follower=x[0] + 2 * x[1] + y[0] + y[1] + 2 * y[2],
        follower_constraints=[
            y[1] + y[2] - y[0] <= 1,
            2 * x[0] - y[0] + 2 * y[1] - 0.5 * y[2] <= 1,
            2 * x[1] + 2 * y[0] - y[1] - 0.5 * y[2] <= 1,
            y >= 0,
        ],
    )


def tp16(x: Any, y: Any) -> Statement:
    return Statement(
        leader=-8 * x[0] - 4 * x[1] + 4 * y[0] - 40 * y[1] - 4 * y[2],
        leader_constraints=[x >= 0],
        follower=(1 + x[0] + x[1] + 2 * y[0] - y[1] + y[2]) / (6 + 2 * x[0] + y[0] + y[1] - 3 * y[2]),
        follower_constraints=[
            y >= 0,
            -y[0] + y[1] + y[2] + y[3] == 1,
            2 * x[0] - y[0] + 2 * y[1] - 0.5 * y[2] + y[4] == 1,
            2 * x[1] + 2 * y[0] - y[1] - 0.5 * y[2] + y[5] == 1,
        ],
    )


# Tables 1 and 2: the point, the two objectives, iterations, evaluations and seconds.
PUBLISHED = {
    "TP1": Published((0.8465, 0.7695, 0), -2.0772, -0.5919, 10, 13, 1.62),
    "TP2": Published((0.6111, 0.389, 0, 0, 1.8339), 0.64013, 1.6816, 9, 12, 1.87),
    "TP3": Published((0.97, 3.14, 2.6, 1.8), -8.92, -6.05, 7, 8, 2.52),
    "TP4": Published((0.5, 0.5, 0.5, 0.5), -1, 0, 12, 13, 1.92),
    "TP5": Published((9.9953, 9.9955), 99.907, 0.00018628, 6, 7, 1.523),
    "TP6": Published((1.8889, 0.88889, 6.8157e-06), -1.4074, 7.6172, 8, 10, 3.95),
    "TP7": Published((1, 0), 17, 1, 11, 12, 1.652),
    "TP8": Published((0.7513, 0.7513, 0.752, 0.752), -2.248, 0, 11, 12, 0.953),
    "TP9": Published((11.25, 5), 2250, 197.753, 8, 10, 1.87),
    "TP10": Published((1, 0, 1), 1, -1, 5, 6, 3.31),
    "TP11": Published((25, 30, 5, 10), 5, 0, 10, 13, 3.632),
    "TP12": Published((3, 5), 9, 0, 7, 9, 1.33),
    "TP13": Published((0, 2, 1.875, 0.9063), -12.68, -1.016, 5, 8, 1.998),
    "TP14": Published((10, 0.011), 81.978, 0, 5, 6, 1.97),
    "TP15": Published((0, 0.9, 0, 0.6, 0.4), -29.2, 3.2, 6, 7, 20.125),
    "TP16": Published((0, 0.9, 0, 0.6, 0.4, 0, 0, 0), -29.2, 0.3148, 4, 5, 35.21),
}

# The best known values differ from Table 1 where its smoothing biases the answer (TP1, TP2, TP5, TP8),
# where it reports a local solution (TP7, TP11, TP14), and on TP13, whose point gives the printed value
# only if the leader's 3 x[1]**2 is read as 3 x[1].
ENTRIES = tuple(
    Entry(name, formulas, sizes, best, SOURCE, PUBLISHED[name])
    for name, formulas, sizes, best in [
        ("TP1", tp1, (1, 2), -27 / 13),
        ("TP2", tp2, (2, 3), 23 / 36),
        ("TP3", tp3, (2, 2), -8.9172),
        ("TP4", tp4, (2, 2), -1.0),
        ("TP5", tp5, (1, 1), 100.0),
        ("TP6", tp6, (1, 2), -38 / 27),
        ("TP7", tp7, (1, 1), 13.1644),
        ("TP8", tp8, (2, 2), -2.25),
        ("TP9", tp9, (1, 1), 2250.0),
        ("TP10", tp10, (1, 2), 1.0),
        ("TP11", tp11, (2, 2), 0.0),
        ("TP12", tp12, (1, 1), 9.0),
        ("TP13", tp13, (2, 2), -18.6787),
        ("TP14", tp14, (1, 1), 1.0),
        ("TP15", tp15, (2, 3), -29.2),
        ("TP16", tp16, (2, 6), -29.2),
    ]
)
PAPER_NAMES = tuple(entry.name for entry in ENTRIES)


def paper(name: str) -> Example:
    """State one of the paper's sixteen test problems.

    Parameters
    ----------
    name
        One of `PAPER_NAMES`, ``"TP1"`` to ``"TP16"``.

    Examples
    --------
    >>> import fbactr as fb
    >>> example = fb.problems.paper("TP7")
    >>> example.published.fun, example.best
    (17, 13.1644)
    """
    return look_up(ENTRIES, name).example()
