"""The method of Elsobky and Ashry (2022). docs/method.md says how the print is read."""

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY
# Uses defaults: auto_settings; settings: Settings


cdef Settings paper_settings():
    """The preset "paper", as its differences from the default."""
    cdef Settings s = auto_settings()

    # Algorithm 5: one run of the unscaled program with a fixed ε, from one start, with no repair.
    s.path.fixed_smoothing = 1e-3
    s.solve.scaled = s.repair.enabled = s.compass.enabled = False
    s.start.at_ones = True
    s.start.snap = s.start.snap_rounding = 0
    s.start.max_apex_moves = s.scan.max_scans = 0
    s.multistart.max_starts = s.multistart.max_black_box_starts = 1

    # Algorithm 4: the model [17], and no way to stop but steps 1 and 4.
    s.step.piecewise = s.step.penalty_curvature = False
    s.stopping.summed_errors = True
    s.stopping.min_step = 1e-12
    s.stopping.row_rounding = s.stopping.merit_rounding = 0
    s.stopping.divergence_limit = INFINITY
    s.stopping.max_poor_steps = s.stopping.max_rejections = INT_MAX

    # Algorithm 1: σ.
    s.merit.moving_multipliers = s.merit.sigma_follows_penalty = True
    s.merit.min_sigma = 1

    # Algorithm 2: δ.
    s.radius.poor, s.radius.good = 0, 0.8
    s.radius.from_cauchy_step, s.radius.follows_step = True, False
    s.radius.minimum, s.radius.range = 1e-4, 1e4

    # Algorithm 3: r.
    s.penalty.tests_decrease = True
    s.penalty.first, s.penalty.growth = 1, 2
    return s
