"""Curvature analysis: degrees and domains, proofs that a follower is convex, and nonsmooth terms."""

include "structure.pxi"
include "domains.pxi"
include "composition.pxi"
include "norms.pxi"
include "quadratics.pxi"
include "convexity.pxi"
include "kinks.pxi"
