"""States hyperparameter tuning on dense data, with one ridge penalty for each weight."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbactr._model import Level, Problem, Variable
from fbactr.problems._catalogue import Example, filled, require_size

LOG_PENALTY_BOUNDS = (-5, 10)


class Observations(NamedTuple):
    """Rows of features, and what the model should predict from each."""

    features: NDArray[np.float64]
    targets: NDArray[np.float64]


def samples(d: int, seed: int) -> tuple[Observations, Observations]:
    """Draw the training and validation rows from one linear model, half of whose weights are zero."""
    random = np.random.default_rng(seed)
    weights = random.standard_normal(d)
    weights[1::2] = 0
    features = random.standard_normal((2, 4 * d, d))
    targets = features @ weights + random.standard_normal((2, 4 * d))
    return Observations(features[0], targets[0]), Observations(features[1], targets[1])


def ridge(d: int, seed: int = 0) -> Example:
    """State the choice of log-penalties x under which ridge regression's weights y predict best.

    The follower minimises ``|A @ y - a|**2 + sum(exp(x) * y**2)`` on ``4 * d`` Gaussian training rows.
    The leader minimises the mean squared error on as many validation rows, over ``-5 <= x <= 10``.

    Parameters
    ----------
    d
        The number of weights.
    seed
        Seeds the data.

    Examples
    --------
    >>> import fbactr as fb
    >>> example = fb.problems.ridge(5)
    >>> fb.solve(example.problem, start=example.start, starts=1).success
    True
    """
    require_size("d", d)
    training, validation = samples(d, seed)
    x, y = Variable(d, name="x", bounds=LOG_PENALTY_BOUNDS), Variable(d, name="y")
    training_error = ((training.features @ y - training.targets) ** 2).sum()
    validation_error = ((validation.features @ y - validation.targets) ** 2).sum() / (4 * d)
    problem = Problem(
        leader=Level(x, minimize=validation_error),
        follower=Level(y, minimize=training_error + np.exp(x) @ y**2),
    )
    return Example(f"ridge({d})", problem, x, y, filled(0, x, y))
