"""The named constants that steer the algorithm, and the methods as presets of them."""

include "settings.pxi"
include "auto.pxi"
include "paper.pxi"
include "presets.pxi"
