"""Proves the global optimum of a nonlinear model, by spatial branch and bound on the core's tree."""
