"""The penalty method for ties (Molodtsov, 1976): the followers gain a little from the leader's loss.

Such a master problem is a restriction, whose optimum falls to the pessimistic one with the penalty.
"""

import math

from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.generation import Generation, closes, is_done
from fbactr._engines.worst_case.oracle import WorstCase
from fbactr._reformulation.worst_case.game import OBJECTIVE
from fbactr._reformulation.worst_case.scenarios import TieRule

_RATIO = 10  # of one penalty to the next


def descend(state: State, generation: Generation) -> bool:
    """Lower the penalty until that gains nothing and distorts no reply. True if it has stopped at a jump.

    There it ends sooner, so that the followers prefer their reply by well over any solver's tolerance.
    """
    limits, earlier = state.plan.settings.plan, list[WorstCase]()
    needs_homotopy = not (state.bound and state.bound.nodes)
    for penalty in (
        each for each in limits.penalties if needs_homotopy or each < 2 * _RATIO * limits.small_penalty
    ):
        is_small = penalty <= limits.small_penalty
        if not generation.converge(state, TieRule.PENALTY, penalty=penalty):
            if earlier or is_small:
                break
            continue
        worst = generation.worst
        assert worst is not None
        limit = generation.limit(state, value := float(worst.values[OBJECTIVE]))
        is_gain = not earlier or limit < earlier[-1].values[OBJECTIVE]
        is_settled = not is_gain and generation.estimate <= limit
        if is_settled or is_small:
            generation.note_solution(state, generation.estimate)
        if is_settled:
            break
        if is_gain and earlier and is_small:
            unit = max(abs(value), min(1.0, worst.sizes[OBJECTIVE]))
            is_near = earlier[-1].values[OBJECTIVE] - value <= limits.jump_gap * unit
            if is_near and state.options.gap is None and worst.jumps_beyond(state, earlier[-1]):
                return True
        earlier += [worst] if is_gain else []
        if len(earlier) == 1 and closes(state, state.value):  # so no further round will run
            found = generation.solve_master(state, TieRule.PENALTY, Rigour.SEARCH, _RATIO * penalty, 0.0)
            earlier[:0] = [worst.at(state, play) for play in (found.plays[:1] if found else ())]
    return len(earlier) > 1 and not state.budget.is_over() and earlier[-1].jumps_beyond(state, earlier[-2])


def prove(state: State, generation: Generation) -> None:
    """Bound the optimum by extrapolating from two penalties, with ever smaller ones while that may close."""
    penalties = list(state.plan.settings.plan.proof_penalties)
    while penalties and not is_done(state):
        known, before = state.bound, (state.value, len(generation.scenarios.all))
        if (bound := _raise_bound(state, generation, penalties[0])) == -math.inf:
            return
        generation.converge(state, TieRule.PENALTY, penalty=_RATIO * penalties[0])
        if state.value < bound:  # so the penalty has bought replies that are no ties
            state.bound = known
        if before == (state.value, len(generation.scenarios.all)):
            del penalties[0]
            if not closes(state, bound + (state.value - bound) / _RATIO ** len(penalties)):
                return


def _raise_bound(state: State, generation: Generation, penalty: float) -> float:
    """The optimum under ten times the penalty is taken to be at least twice as far from the pessimistic one.

    The rows are loosened by more than the penalty moves a unique reply.
    """
    margin = -_RATIO * penalty
    fine = generation.solve_master(state, TieRule.PENALTY, Rigour.PROOF, penalty, margin)
    if fine is None or fine.is_unbounded:
        return -math.inf
    bound = fine.bound.bound
    if fine.plays:
        generation.play = fine.plays[0]
        coarse = generation.solve_master(state, TieRule.PENALTY, Rigour.SEARCH, _RATIO * penalty, margin)
        bound -= max(coarse.value - bound, 0) if coarse else math.inf
    if bound <= state.value:
        generation.raise_bound(state, fine.bound._replace(bound=bound))
    return bound
