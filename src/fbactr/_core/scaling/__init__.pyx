"""Static scaling: a centre and a scale for each variable, read from the expression graph."""

include "magnitudes.pxi"
include "sums.pxi"
include "scaling.pxi"
