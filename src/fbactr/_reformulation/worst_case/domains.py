"""The conditions under which a game's payoffs are defined, which must hold at every reply too."""

import numpy as np

from fbactr._core.convexity import Degrees, find_domains
from fbactr._core.graph import Graph, Op, Separation, substitute
from fbactr._reformulation.model import Nodes
from fbactr._reformulation.worst_case.builder import GraphLevel, implied_box
from fbactr._reformulation.worst_case.evaluation import differentiate, evaluate


def domain_rows(graph: Graph, payoffs: Nodes, follower_count: int, everyone: GraphLevel) -> Nodes:
    """The rows that the first inputs move, less those that the box or a sum of squares makes plain."""
    count = graph.input_count
    rows = np.unique(find_domains(graph, count, payoffs)[1])
    rows = rows[Degrees(graph, follower_count).of(rows) > 0]
    if not len(rows):
        return rows
    low, high = implied_box(graph, count, everyone)
    offsets, jacobian, _ = differentiate(graph, rows, np.arange(count, dtype=np.int32))
    jacobian.eliminate_zeros()
    terms = jacobian.data * np.where(jacobian.data > 0, high[jacobian.indices], low[jacobian.indices])
    owners = np.arange(len(rows)).repeat(np.diff(jacobian.indptr))
    is_plain = (Degrees(graph, count).of(rows) < 2) & (offsets + np.bincount(owners, terms, len(rows)) <= 0)

    found = Separation(graph, rows, [], count)
    is_square = [graph.operation(node)[0] is Op.SQUARE for node in found.terms[:, 1].tolist()]
    has_others = np.isin(np.arange(len(rows)), found.terms[~(is_square & (found.weights < 0)), 0])
    constants = substitute(graph, rows, found.terms[:, 1].copy(), np.full(len(is_square), graph.constant(0)))
    is_plain |= ~has_others & (evaluate(graph, constants) <= 0)
    return rows[~is_plain]
