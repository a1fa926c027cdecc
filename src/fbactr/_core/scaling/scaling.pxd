cdef int find_scales(object scaler, const double* inputs, double* centre, double* scale) except -1 nogil
