cdef struct ResponseSettings:
    double primal_regulariser, dual_regulariser, diagonal_share
    double centring, boundary_fraction, dual_fraction, armijo, merit_rounding
    double smooth_accuracy, centrality, step_accuracy, adjoint_accuracy
    double short_step, raising, final_level, least_magnitude, max_factor_ratio
    double negligible, max_share, kept_residual, damping, neighbourhood, long_step, reach, correctors
    int iterations, halvings, refinements, max_cg
    double a, b, c, d
    int trace

cdef struct DescentSettings:
    double first_level, level_shrink, level_accuracy, bias, accuracy, first_radius, damping, steering, first_penalty, max_penalty, tie
    int memory, window, iterations
    double a, b, c, d
    int trace

cdef ResponseSettings RESPONSE = dict(
    primal_regulariser=1e-10, dual_regulariser=1e-14, diagonal_share=4e-15, centring=0.1, boundary_fraction=0.99,
    dual_fraction=0.01, armijo=1e-4, merit_rounding=1e-13, smooth_accuracy=1e-10, centrality=1e-6, step_accuracy=1e-4,
    adjoint_accuracy=1e-6, short_step=0.3, raising=1, final_level=1e-9, least_magnitude=1e-6, max_factor_ratio=300,
    negligible=1e-5, max_share=0.1, kept_residual=1e-3, damping=1e-3, neighbourhood=10, long_step=0.9, reach=0.3, correctors=3, iterations=200, halvings=50, refinements=30, max_cg=2000, a=1, b=0.3, c=1.5, d=0, trace=0)
cdef DescentSettings DESCENT = dict(
    first_level=1e-3, level_shrink=0.03, level_accuracy=1e-2, bias=1e-5, accuracy=10, first_radius=0.1, damping=0.2,
    steering=0.1, first_penalty=10, max_penalty=1e8, tie=1e-3, memory=20, window=5, iterations=3000, a=0, b=0, c=10, d=0, trace=0)

def tune(response={}, descent={}):
    global RESPONSE, DESCENT
    cdef dict r = RESPONSE, d = DESCENT
    assert response.keys() <= r.keys() and descent.keys() <= d.keys()
    RESPONSE = r | response
    DESCENT = d | descent

from libc.stdio cimport printf
