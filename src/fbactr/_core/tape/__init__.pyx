"""Compiles nodes of a graph, and runs them for values, a sparse Jacobian and a sparse Hessian."""

include "listing.pxi"
include "lifting.pxi"
include "assembly.pxi"
include "chain_rule.pxi"
include "outer_products.pxi"
include "tape.pxi"
include "evaluator.pxi"
