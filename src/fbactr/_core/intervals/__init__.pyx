"""Interval arithmetic, linear estimators, and the interval branch and bound of a nonconvex follower."""

include "arithmetic.pxi"
include "estimators.pxi"
include "blocks.pxi"
include "branch_and_bound.pxi"
