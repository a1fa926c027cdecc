"""The constants that steer the algorithm, by the part that they steer."""

cimport cython


@cython.final
cdef class Settings:
    """A preset never changes once it is made, so threads share it."""
