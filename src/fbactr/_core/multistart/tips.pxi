"""Lets a solution leave the tip of a cone in the leader's functions.

A cone ‖u‖ is lifted to n, with u = n s. At the tip n = 0 the direction s is free, so no slope says where it
should point. The multipliers y of those equations do: leaving along y gains ‖y‖ for each unit of n.
"""

from libc.math cimport sqrt

from fbactr._core.mpcc cimport MpccSolver, operand_row


cdef bint turn_tips(Workspace workspace, MpccSolver solver) noexcept nogil:
    """After a solve has converged: turn s wherever leaving would pay, and say if anywhere."""
    cdef const Tip* tips = workspace.formulation.tips
    cdef int first = 0, end
    cdef bint turned = False
    for end in range(1, workspace.formulation.tip_count + 1):
        if end == workspace.formulation.tip_count or tips[end].length != tips[first].length:
            turned |= turn_tip(workspace, solver, tips + first, end - first)
            first = end
    return turned


cdef bint turn_tip(Workspace workspace, MpccSolver solver, const Tip* tips, int count) noexcept nogil:
    cdef double* inputs = workspace.inputs
    cdef double pull, gain = 0, cost = solver.nlp.multiplier(operand_row(&solver.pairs, tips.pair, 0))
    cdef double unit = workspace.scaling.scale[tips.length], zero = workspace.settings.start.tip
    cdef int k
    for k in range(count):
        pull = solver.nlp.multiplier(tips[k].row)
        gain, cost = gain + pull * pull, cost + pull * inputs[tips[k].direction]
    gain = sqrt(gain)
    if inputs[tips.length] > zero * unit or not (gain - cost) * unit > zero * workspace.objective_scale:
        return False
    for k in range(count):
        inputs[tips[k].direction] = solver.nlp.multiplier(tips[k].row) / gain if gain else k == 0
    return True
