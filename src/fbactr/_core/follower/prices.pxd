from fbactr._core.nlp cimport Frame


cdef int complete_prices(KktCheck check, Frame frame, const double* given) except -1 with gil
