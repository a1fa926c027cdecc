"""Prepares linear and quadratic programs for branch and cut: squares, standard form, scaling, components."""

include "matrices.pxi"
include "squares.pxi"
include "bounds.pxi"
include "equilibration.pxi"
include "standard_form.pxi"
include "components.pxi"
