from fbactr._core.nlp cimport StaticScaling


cdef int complete_prices(KktCheck check, StaticScaling scaling, const double* given, solve_lp) except -1 with gil
