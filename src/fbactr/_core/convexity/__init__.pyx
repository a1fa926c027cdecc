"""Curvature analysis: polynomial degrees, proofs that a follower is convex, and nonsmooth terms."""

include "structure.pxi"
include "composition.pxi"
include "semidefinite.pxi"
include "quadratics.pxi"
include "convexity.pxi"
include "kinks.pxi"
