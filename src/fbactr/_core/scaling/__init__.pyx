"""Static scaling: a centre and a scale for each variable, read from the expression graph."""

include "magnitudes.pxi"
include "scaling.pxi"
