from fbactr._core.matrix cimport Curvature, Sparse
from fbactr._core.qr cimport Reflectors


cdef struct Congruence:
    # What YᵀBY is made from. Y is the last columns of Q, and Q acts on the places from ``fixed`` on.
    const Reflectors* q
    const int* unknowns
    const int* places
    int fixed
    bint has_basis  # whether the next three belong to this Q
    double* basis  # Y, by rows
    Sparse hessian  # the last H: its pattern, and a copy of its values
    double* reduced_hessian  # YᵀHY for that H
    double* work


cdef bint reduce_curvature(Congruence* source, const Curvature* curvature, double* reduced) noexcept nogil
