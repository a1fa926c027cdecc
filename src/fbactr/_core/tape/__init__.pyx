"""Compiles nodes of a graph to a tape, which evaluates them with a sparse Jacobian and Hessian."""

include "instructions.pxi"
include "derivatives.pxi"
include "tape.pxi"
