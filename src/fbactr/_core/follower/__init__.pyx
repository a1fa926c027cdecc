"""The lower-level oracles, and the certificate of bilevel feasibility."""

include "follower.pxi"
include "refinement.pxi"
include "oracles.pxi"
include "kkt.pxi"
include "certificate.pxi"
