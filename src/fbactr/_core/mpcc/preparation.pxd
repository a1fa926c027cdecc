from fbactr._core.nlp cimport NlpSolver


cdef int centre_multipliers(NlpSolver solver, const Complementarities* pairs, double smoothing) except -1 nogil
cdef int solve_relaxed(NlpSolver solver, const Complementarities* pairs, int first_dropped) except -1 nogil
