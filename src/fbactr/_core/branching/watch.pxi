"""The callback through which HiGHS learns that a solve is halted.

HiGHS may swallow an exception, and Python would raise Ctrl-C's at the first line of any callback of its own.
"""

cimport cython

from fbactr._core.base cimport Control


@cython.final
cdef class Watch:
    """It keeps an exception as its ``error``, to be raised once HiGHS has returned."""

    cdef Control control
    cdef readonly object error

    def __cinit__(self, Control control not None):
        self.control = control

    def __call__(self, kind, message, state, orders, data):
        try:
            orders.user_interrupt = self.error is not None or self.control.halted() != 0
        except BaseException as error:
            self.error, orders.user_interrupt = error, True
