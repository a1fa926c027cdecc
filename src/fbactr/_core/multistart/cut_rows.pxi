"""Rows that cut off a false KKT point: f(x, y) ≤ f(x, y′) + λ′ᵀg(x, y′) for a better reply y′.

Where g does not depend on x the last term vanishes and the cut is exact. Otherwise it follows the
value of y′'s own local minimum to first order, and the next certificate corrects it. Each cut's
(y′, λ′) sits in a slot of the inputs, so adding one compiles nothing.
"""

cimport cython

from fbactr._core.base cimport ints_of, joined, new_ints
from fbactr._core.follower cimport FollowerNlp
from fbactr._core.graph cimport Graph, Op

from fbactr._core.graph import substitute


@cython.final
cdef class CutSlots:
    """New inputs of the graph, from the place ``first``: ``count`` slots for each follower in turn."""

    cdef int first, count
    cdef list slots  # each one's follower and inputs

    def __init__(self, Graph graph, tuple followers, int count):
        cdef FollowerNlp follower
        self.first, self.count, self.slots = graph.input_count, count, []
        for follower in followers:
            for _ in range(count):
                self.slots.append((follower, graph.inputs(follower.indexed_count + len(follower.multipliers))))

    cdef list rows(self, Graph graph):
        """Build a row for each slot."""
        return [cut_row(graph, follower, slot) for follower, slot in self.slots]


cdef int cut_row(Graph graph, FollowerNlp follower, slot) except -1:
    """f(x, y) − f(x, y′) − λ′ᵀg(x, y′), where the inputs ``slot`` hold y′ and then λ′."""
    cdef int count = follower.indexed_count
    at_reply = substitute(graph, follower.nodes, new_ints(follower.indices, count), slot[:count])
    terms = graph.apply(Op.MULTIPLY, at_reply, joined((graph.constant(1), slot[count:])))
    return graph.add(ints_of(follower.nodes)[0], 1, int(graph.sums([0, len(terms)], terms)[0]), -1)
