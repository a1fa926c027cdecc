"""Presolve: canonical linear forms, redundant rows, and bounds and origins for the variables."""

include "presolve.pxi"
include "translation.pxi"
