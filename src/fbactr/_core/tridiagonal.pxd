cdef bint indefinite_step(
    int n, const double* matrix, const double* gradient, double noise, double margin, double radius,
    double* step, double* bend, double* work,
) noexcept nogil
