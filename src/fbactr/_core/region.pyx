"""The state of the trust-region method."""

cimport cython

from fbactr._core.iterate cimport Iterates
from fbactr._core.step cimport Step


@cython.final
cdef class Region:
    """Its owner sets the start, the roles, the penalty, ``radius`` and the ``allowance`` of iterations.

    ``published`` selects the paper's rules. Each departure of the default is marked where it is made.
    """

    def __init__(self, Iterates iterates, bint published):
        self.iterates, self.step, self.published = iterates, Step(iterates, not published), published
