"""Nonlinear bilevel optimisation with checked answers."""
