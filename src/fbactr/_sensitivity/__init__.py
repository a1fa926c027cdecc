"""What follows a solve: the leader's multipliers, and how the solution moves with a parameter.

It is imported on first use, since it needs SciPy's sparse matrices.
"""
