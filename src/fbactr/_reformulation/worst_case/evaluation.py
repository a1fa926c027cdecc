"""Evaluates nodes of a game's graph once, on a tape that is not kept."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fbactr._core.graph import Graph
from fbactr._core.tape import Evaluator, Tape
from fbactr._model.data import Floats
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import GraphLevel


def evaluate(graph: Graph, nodes: ArrayLike, play: Floats | None = None) -> Floats:
    """The values at a play, or else at 0."""
    return Evaluator(Tape(graph, nodes, [], 0)).values(_or_origin(graph, play), [])


def differentiate(
    graph: Graph, nodes: ArrayLike, variables: Nodes, play: Floats | None = None, order: int = 1
) -> tuple[Floats, "sparse.csr_array[np.float64]", "sparse.csr_array[np.float64]"]:
    """The values at a play or else at 0, the Jacobian, and the lower triangle of the Hessian of their sum."""
    tape, play = Tape(graph, nodes, variables, order), _or_origin(graph, play)
    point = play[graph.input_indices(variables)]
    return Evaluator(tape).derivatives(play, point, np.ones(tape.output_count))


def is_feasible(graph: Graph, level: GraphLevel, play: Floats, tolerance: float = 0.0) -> bool:
    """Whether a play meets a level's rows."""
    values = evaluate(graph, level.rows, play)
    return bool((np.where(level.equalities, abs(values), values) <= tolerance).all())


def _or_origin(graph: Graph, play: Floats | None) -> Floats:
    return np.zeros(graph.input_count) if play is None else play
