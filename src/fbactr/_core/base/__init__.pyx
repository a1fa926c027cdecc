"""Memory, arrays, BLAS, sparse products, seeded points, and the clock and Ctrl-C."""

include "memory.pxi"
include "arrays.pxi"
include "blas.pxi"
include "control.pxi"
