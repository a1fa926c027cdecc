"""Adds to a model the rival replies that are as good for a follower, where its best reply jumps.

A rival is a copy of the follower, so that its KKT conditions track a second local minimiser, and a row that
keeps the follower's objective at most the copy's. This is the reduction of Mirrlees (1999).
"""

import numpy as np

from fbactr._core.base import joined
from fbactr._core.graph import inputs_reached, substitute
from fbactr._lp.matrices import Floats, Indices
from fbactr._reformulation.model import Model, copied, extended, no_multipliers
from fbactr._sensitivity.context import Context
from fbactr._sensitivity.program import ScaledProgram, SensitivityProgram

_MAX_RIVALS = 30
_PAST_JUMP = 1e-5, 1e-4, 1e-3  # scales: the steps after which a rival is sought


def with_rivals(context: Context, scaled: ScaledProgram, step: Floats) -> ScaledProgram | None:
    """The program with the replies that followers jump to along a scaled step, if any do."""
    reformulation, program = context.reformulation, scaled.program
    if _uses_leaders_kinks(context) or not step.any() or program.rival_count >= _MAX_RIVALS:
        return None
    step = step / abs(step).max()
    for length in _PAST_JUMP:
        past = context.point_of(scaled.moved(scaled.inputs, length * step))
        if (point := context.solver.reply(past)) is None:
            return None
        reply, model, inputs = reformulation.forward(point), program.smooth, scaled.inputs
        scales, count = scaled.scales[: program.variable_count], program.rival_count
        for number, level in enumerate(context.model.followers):
            follower = model.followers[number]
            variables = np.arange(follower.first, follower.last)
            integers = context.indices[level.integers.start : level.integers.stop]
            if scaled.is_apart(reply, variables, integers):
                model, inputs = _with_rival(model, number, integers, inputs, reply)
                scales, count = np.append(scales, scaled.scales[variables]), count + 1
        if count > program.rival_count and np.isfinite(inputs[len(scaled.inputs) :]).all():
            return ScaledProgram(SensitivityProgram(model, count), inputs, scales)
    return None


def _uses_leaders_kinks(context: Context) -> bool:
    """Whether a follower has a nonconvex kink, whose lifted variables are the leader's and not copied."""
    smooth = context.reformulation.smooth
    functions = joined([joined((each.objective, each.rows)) for each in smooth.followers])
    return bool(inputs_reached(smooth.graph, functions)[context.model.leader.last : smooth.leader.last].any())


def _with_rival(
    model: Model, number: int, integers: Indices, inputs: Floats, reply: Floats
) -> tuple[Model, Floats]:
    """The model with a rival to follower ``number``, and its ``inputs`` with the rival's after them.

    The input vector ``reply`` has the rival's variables and multipliers, and the ``integers`` that it keeps.
    """
    follower, first = model.followers[number], len(inputs)
    variables = np.arange(follower.first, follower.last)
    own = joined((variables, follower.multipliers))
    model = copied(model)  # which can take new inputs; a second copy puts them after the others
    model = copied(model, joined((np.arange(first), model.graph.inputs(len(own)))))
    graph, leader, follower = model.graph, model.leader, model.followers[number]
    new = np.arange(first, first + len(own), dtype=np.int32)
    functions = substitute(
        graph,
        joined((follower.objective, follower.rows)),
        joined((own, integers)),
        joined((new, graph.constants(reply[integers]))),
    )
    rival = follower._replace(
        objective=int(functions[0]),
        first=first,
        last=first + len(variables),
        rows=functions[1:],
        multipliers=new[len(variables) :],
    )
    value_row = joined([graph.add(follower.objective, 1, rival.objective, -1)])
    functions = joined((leader.objective, leader.rows, value_row))
    leader = extended(leader, functions, leader.last, no_multipliers(value_row))
    unknowns = joined((model.unknowns, new[: len(variables)]))
    model = Model(graph, unknowns, leader, (*model.followers, rival), model.pairs)
    return model, np.append(inputs, reply[own])
