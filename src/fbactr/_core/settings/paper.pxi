"""The published method, as its differences from the default. docs/method.md says how the print is read."""

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY


cdef Settings paper_settings():
    cdef Settings s = auto_settings()

    # Algorithm 5: one run of the unscaled program with a fixed ε, from one start.
    s.path.fixed_smoothing = 1e-3
    s.solve.scaled = s.repair.enabled = s.compass.enabled = False
    s.start.at_ones = True
    s.start.snap = s.start.snap_rounding = 0
    s.start.turns = s.survey.most = 0
    s.search.most_starts = s.search.most_opaque_starts = 1

    # Algorithm 4: the model [17], and no way to stop but steps 1 and 4.
    s.step.piecewise = s.step.penalty_curvature = False
    s.stopping.summed_errors = True
    s.stopping.least_step = 1e-12
    s.stopping.row_rounding = s.stopping.merit_rounding = 0
    s.stopping.far = INFINITY
    s.stopping.patience = s.stopping.most_rejections = INT_MAX

    # Algorithm 1: σ.
    s.merit.moving_multipliers = s.merit.weight_follows_penalty = True
    s.merit.least_weight = s.merit.weight_decay = 1

    # Algorithm 2: δ.
    s.radius.poor, s.radius.good = 0, 0.8
    s.radius.from_cauchy_step, s.radius.follows_step = True, False
    s.radius.least, s.radius.range = 1e-4, 1e4

    # Algorithm 3: r.
    s.penalty.tests_decrease = True
    s.penalty.first, s.penalty.growth = 1, 2
    return s
