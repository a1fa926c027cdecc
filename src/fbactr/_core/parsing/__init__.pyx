"""Parses the bulk of model files: words and numbers, the tables of MPS, and the segments of AMPL's .nl."""

include "scanner.pxi"
include "records.pxi"
include "mps.pxi"
include "forest.pxi"
include "operators.pxi"
include "tokens.pxi"
include "segments.pxi"
