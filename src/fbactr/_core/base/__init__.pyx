"""Memory, arrays, BLAS, sparse products, seeded points, the clock and Ctrl-C, and a walk."""

include "memory.pxi"
include "blas.pxi"
include "arrays.pxi"
include "control.pxi"
include "traversal.pxi"
