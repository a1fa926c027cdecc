"""Provides memory, NumPy arrays, BLAS, seeded sampling, limits on a solve, and model traversal."""

include "memory.pxi"
include "blas.pxi"
include "arrays.pxi"
include "control.pxi"
include "traversal.pxi"
