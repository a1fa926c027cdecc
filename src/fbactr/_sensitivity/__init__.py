"""Computes the leader's duals after a solve, and the derivatives of the solution by parameters.

The derivatives come from the implicit function theorem on the KKT equations, after Fiacco (1976). `solution`
compares the solutions that are equally good, `local` the branches that meet at one, and `tangents` and
`chain_rule` differentiate on a branch. The package is imported on first use, since it needs SciPy's sparse
matrices.
"""
