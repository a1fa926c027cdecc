"""Branch and bound over HiGHS, for models whose followers are linear or convex quadratic programmes.

Nothing is imported here, since ``search`` loads HiGHS, which most solves never need.
"""
