from fbactr._core.nlp cimport NlpSolver
# Uses rows: Complementarities

cdef int centre_multipliers(NlpSolver solver, const Complementarities* pairs, double epsilon) except -1 nogil
