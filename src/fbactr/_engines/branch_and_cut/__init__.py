"""Branch and cut over HiGHS, for models whose followers are LPs, convex QPs or MILPs.

Nothing is imported here, since ``search`` loads HiGHS, which most solves never need.
"""
