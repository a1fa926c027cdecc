from fbactr._core.nlp cimport SmoothSolver


cdef int centre_multipliers(SmoothSolver solver, const Pairs* pairs, double smoothing) except -1 nogil
cdef int solve_relaxed(SmoothSolver solver, const Pairs* pairs, int first_dropped) except -1 nogil
