"""Computes the leader's multipliers after a solve, and the derivatives of the solution by parameters.

The derivatives come from the implicit function theorem on the KKT equations, after Fiacco (1976). The package
is imported on first use, since it needs SciPy's sparse matrices.
"""
