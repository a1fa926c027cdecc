"""Static scaling: a centre and a scale for each variable, read from the expression graph."""

include "sums.pxi"
include "size_fit.pxi"
include "scaling.pxi"
