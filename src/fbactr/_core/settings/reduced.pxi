"""The constants of the reduced-space method. A *level* is a follower's duality gap beside its objective."""

# Uses settings: Settings


cdef void set_reduced_space(Settings s) noexcept:
    s.response.primal_regulariser = 1e-10  # beside a typical curvature, in a sparse system with equations
    s.response.dual_regulariser = 1e-14  # beside an equation's diagonal entry of the normal matrix
    s.response.diagonal_share = 4e-15  # by which every diagonal entry is raised
    s.response.negligible = 1e-5  # a share of a variable's curvature that a sparse factor may leave out
    s.response.max_factor_ratio = 300  # products with the Hessian; a costlier factor is not formed
    s.response.final_level = 0.1  # times ``tol``
    s.response.least_magnitude = 1e-6  # of an objective near zero, beside its variation
    s.response.kept_residual = 1e-3  # the share of its first residual that a constraint keeps at level 1
    s.response.kept_power = 2.0 / 3  # of the level, by which that falls
    s.response.damping = 1e-3  # times μ: the cost of the largest first slack
    s.response.centring = 0.1  # the share of the level attained that the next step aims for
    s.response.boundary_fraction = 0.99  # of the way to zero that a slack or its multiplier may go
    s.response.armijo, s.response.halvings = 1e-4, 50
    s.response.merit_rounding = 1e-13  # beside the Lagrangian
    s.response.short_step = 0.3  # a first step this short moves the iterate away from the boundary
    s.response.max_share = 0.1  # of the cold start in such a move
    s.response.long_step = 0.9  # a step this long needs no corrector
    s.response.correctors = 3  # at most, and fewer if the factor is cheap
    s.response.stretch, s.response.reach = 1.5, 0.3  # a corrector aims for this times the length, plus this
    s.response.neighbourhood = 10  # and for products within this factor of μ
    s.response.smooth_accuracy = 1e-10  # the Newton decrement of a response, beside the objective
    s.response.centrality = 1e-6  # and times the level, if it is smoothed
    s.response.step_accuracy = 1e-4  # of conjugate gradients' squared error, for a Newton step
    s.response.adjoint_accuracy = 1e-6  # and for an adjoint of the leader's
    s.response.max_cg, s.response.iterations = 2000, 200  # for one solve, and for one response
    s.response.refinements = 30  # Newton steps for the dual bound

    s.descent.scan_level = 1e-3  # of a scan, and of the first stage from one of its minima
    s.descent.first_level = 0.1  # of the first stage otherwise, which passes over shallow minima
    s.descent.max_bias = 0.5  # or less, until it changes the objective by at most this share
    s.descent.max_growth = 100  # of the followers' objectives in such stages, before it begins without them
    s.descent.regularisation = 1  # times the level: the Tikhonov term's share of the objective, at a corner
    s.descent.slowest_shrink, s.descent.fastest_shrink = 0.2, 0.03  # it shrinks by its root, within these
    s.descent.last_bias = 1e-5  # the last stage changes the objective by at most this share
    s.descent.accuracy = 10  # times ``tol``: the relative decrease at which a stage has converged
    s.descent.level_accuracy = 1e-2  # or this share of the change that its level causes, if that is more
    s.descent.window = 5  # the steps over which the decrease is averaged
    s.descent.first_radius = 0.02  # of the variables' ranges
    s.descent.memory, s.descent.damping = 12, 0.2  # of L-BFGS
    s.descent.first_penalty, s.descent.max_penalty = 10, 1e8  # on a scaled multiplier
    s.descent.steering = 0.1  # it grows while a step would remove less than this share of the violation
    s.descent.tie = 1e-3  # a function that moves by this share at no cost to a follower depends on a tie
    s.descent.iterations = 3000  # of one descent
