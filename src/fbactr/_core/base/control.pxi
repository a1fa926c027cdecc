"""Stops a solve from outside: at the deadline, on Ctrl-C, from a callback, or when its budget is spent."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport time
from libc.math cimport INFINITY

cdef double SIGNAL_INTERVAL = 0.05  # seconds; each check takes the GIL


@cython.final
cdef class Control:
    """The deadline and the stop flag, shared by all the threads of one solve.

    ``deadline`` is on the clock of ``time.time``, so that it means the same in another process.
    ``observer(record, inputs)`` sees each iteration of the leader's problem, and returns True to stop.
    Halting the ``parent`` halts this control too.
    """

    def __cinit__(self, double deadline=INFINITY, observer=None, Control parent=None):
        self.deadline, self.observer, self.parent = deadline, observer, parent
        self.next_signal_check = time() + SIGNAL_INTERVAL

    def __reduce__(self):
        return Control, (self.deadline,)

    @property
    def running(self):
        """Whether nothing has halted it; quicker from Python than comparing ``halt``."""
        return self.halt == RUNNING

    def extended(self, double seconds):
        """A control with the same parent, no observer, and ``seconds`` more time."""
        return Control(max(self.deadline, time()) + seconds, None, self.parent)

    def is_halted(self):
        """Whether to stop. Unlike ``running``, this checks the clock and the parent."""
        return self.halted() != 0

    cdef int halted(self) except -1 nogil:
        cdef double now = time()
        if now >= self.next_signal_check:
            self.next_signal_check = now + SIGNAL_INTERVAL
            check_signals()
        if now >= self.deadline and self.halt == RUNNING:
            self.halt = OUT_OF_TIME
        if self.parent is not None and self.parent.halt != RUNNING:
            self.halt = REQUESTED
        return self.halt != RUNNING


@cython.final
cdef class Budget:
    """The work that a solve has done, and the ``limit`` that the running engine must keep to.

    Work is deterministic time: a unit takes about a microsecond, but the count is the same on every run.
    ``longest_oracle_call`` is the most seconds that a lower-level MILP has taken.
    """

    def __cinit__(self, Control control not None):
        self.control = control
        self.limit = self.end = self.patience = INFINITY

    def allow(self, double patience, double max_work):
        """Begin a phase, which ends after ``patience`` work without progress, or ``max_work`` in all."""
        self.patience, self.end = patience, self.work + max_work
        self.limit = min(self.work + patience, self.end)

    def note_progress(self):
        self.progress()

    def is_over(self):
        return self.over() != 0

    cdef void progress(self) noexcept nogil:
        self.limit = min(self.work + self.patience, self.end)

    cdef int over(self) except -1 nogil:
        return self.work >= self.limit or self.control.halted() != 0


@cython.final
cdef class NullContext:
    """``contextlib.nullcontext``, whose two Python calls would show in a tiny solve."""

    def __enter__(self):
        pass

    def __exit__(self, *exception):
        pass


cdef int check_signals() except -1 with gil:
    return PyErr_CheckSignals()


cdef int poll(void* control) noexcept nogil:
    """Whether a long factorization should be abandoned."""
    if (<Control> control).parent is not None and (<Control> control).parent.halt != RUNNING:
        return True
    return (<Control> control).halt != RUNNING or time() >= (<Control> control).deadline
