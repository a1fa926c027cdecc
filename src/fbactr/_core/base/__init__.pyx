"""Memory, arrays, BLAS, sparse products, seeded points, the clock and Ctrl-C, and a walk."""

include "memory.pxi"
include "arrays.pxi"
include "blas.pxi"
include "control.pxi"
include "traversal.pxi"
