"""Builds, rewrites and symbolically differentiates the expression graph."""

include "graph.pxi"
include "rewriting.pxi"
include "derivatives.pxi"
include "identities.pxi"
include "separation.pxi"
