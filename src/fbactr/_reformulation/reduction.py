"""What every reduction offers."""

from typing import Protocol

from fbactr._model.data import Floats
from fbactr._reformulation.model import Model


class Reduction(Protocol):
    """Made from a model, of which it holds a simpler equivalent and the way back.

    It may add nodes to the graph, but leaves its model as it was: the certificate judges the first one.
    """

    reduced: Model

    def restore(self, inputs: Floats) -> Floats:
        """The input vector of the original model, from one of the reduced model, which is not changed."""
