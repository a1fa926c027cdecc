"""The lower-level oracles, and the certificate of bilevel feasibility."""

include "rounding.pxi"
include "follower.pxi"
include "refinement.pxi"
include "oracles.pxi"
include "kkt.pxi"
include "certificate.pxi"
