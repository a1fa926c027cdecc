"""Interval arithmetic, and the interval branch and bound that bounds a nonconvex follower's optimal value."""

include "arithmetic.pxi"
include "blocks.pxi"
include "branch_and_bound.pxi"
