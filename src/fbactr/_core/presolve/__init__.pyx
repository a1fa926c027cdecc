"""Presolve: canonical linear forms, redundant rows, bounds on the variables, and domains of functions."""

include "forms.pxi"
include "presolve.pxi"
