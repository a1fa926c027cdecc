"""Presolve: canonical linear forms, redundant rows, and bounds on the variables."""

include "presolve.pxi"
