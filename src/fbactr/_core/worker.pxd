cimport cython

from fbactr._core.certificate cimport Verdict
from fbactr._core.cuts cimport Cuts
from fbactr._core.memory cimport Arena
from fbactr._core.task cimport Outcome, Task
from fbactr._core.workspace cimport Workspace


cdef enum:
    RESTARTS = 6


@cython.final
cdef class Worker:
    cdef Arena arena
    cdef readonly Workspace workspace
    cdef Cuts cuts
    cdef int size
    cdef unsigned long long seed
    cdef const double* known
    cdef int known_count
    cdef double record  # the best certified objective before this task
    cdef int spent
    cdef double stationarity
    # The best point of this task.
    cdef bint found
    cdef double* best
    cdef double* follower_objectives
    cdef Verdict best_verdict
    cdef int best_ending
    cdef double best_stationarity
    # A ring of points to restart from.
    cdef double* restarts
    cdef double[RESTARTS] smoothings
    cdef int queued, taken
    cdef double* origin

    cpdef Outcome attempt(self, Task task)
