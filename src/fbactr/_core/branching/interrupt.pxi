"""Lets a deadline and Ctrl-C interrupt HiGHS."""

cimport cython

from fbactr._core.base cimport Control


@cython.final
cdef class InterruptCallback:
    """Tells HiGHS that a solve is halted. It keeps an exception as its ``error``, to be raised afterwards.

    HiGHS may swallow an exception, and Python would raise Ctrl-C's at the first line of a Python callback.
    """

    cdef Control control
    cdef readonly object error

    def __cinit__(self, Control control not None):
        self.control = control

    def __call__(self, kind, message, data_out, data_in, user_data):
        try:
            data_in.user_interrupt = self.error is not None or self.control.halted() != 0
        except BaseException as error:
            self.error, data_in.user_interrupt = error, True
