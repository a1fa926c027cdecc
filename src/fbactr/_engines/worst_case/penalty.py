"""The penalty method for ties (Molodtsov, 1976): the followers gain a little from the leader's loss.

Such a master problem is a restriction, whose optimum falls to the pessimistic one with the penalty.
"""

import math
from collections.abc import Sequence

from fbactr._engines.dual_bound import DualBound
from fbactr._engines.state import Rigour, State
from fbactr._engines.worst_case.generation import Generation, closes, is_done
from fbactr._engines.worst_case.oracle import WorstCase
from fbactr._reformulation.worst_case.game import OBJECTIVE
from fbactr._reformulation.worst_case.scenarios import TieRule

_RATIO = 10  # of one penalty to the next
_SAFETY = 3  # times the change between two penalties, which the smaller is taken to leave at most
_CLAIMED = 0.99  # of the gap; no more is claimed of such a bound than that it closes that


def descend(state: State, generation: Generation) -> bool:
    """Solve under ever smaller penalties. True if the best decision is then just short of a jump.

    A local search begins with large ones, whose ties it can see. Those may hide a narrow valley beside the
    optimistic solution, so it tries the small ones from there too.
    """
    limits, origin, replies = state.plan.settings.plan, generation.play, generation.worst
    small = [each for each in limits.penalties if each < 2 * _RATIO * limits.small_penalty]
    if state.bound and state.bound.nodes:
        return _descend(state, generation, small)
    is_near_jump, before = _descend(state, generation, limits.penalties), state.value
    if is_near_jump or not (replies and generation.scenarios.has_ties):
        return is_near_jump
    generation.play = origin
    generation.scenarios.move_replies(replies.plays)
    return _descend(state, generation, small) and state.value < before


def _descend(state: State, generation: Generation, penalties: Sequence[float]) -> bool:
    """Solve under each penalty in turn, until one gains nothing and distorts no reply.

    At a jump it ends sooner, so that the followers prefer their reply by well over any solver's tolerance.
    """
    limits, earlier = state.plan.settings.plan, list[WorstCase]()
    for penalty in penalties:
        is_small = penalty <= limits.small_penalty
        is_confirmed, worst = generation.converge(state, TieRule.PENALTY, penalty=penalty), generation.worst
        if not (is_confirmed and worst):
            if earlier or is_small:
                break
            continue
        value, last = worst.values[OBJECTIVE], earlier[-1].values[OBJECTIVE] if earlier else math.inf
        is_gain, is_lost = generation.limit(state, value) < last, value > generation.limit(state, last)
        is_settled = not (is_gain or is_lost) and generation.estimate <= generation.limit(state, value)
        if (is_settled or is_small) and not math.isnan(generation.estimate):
            generation.note_solution(value)
        if is_settled or (is_lost and is_small):
            break
        if is_lost:
            generation.return_to_best(state)
        elif is_gain:
            is_near = last - value <= limits.jump_gap * max(abs(value), min(1.0, worst.sizes[OBJECTIVE]))
            if is_small and is_near and state.options.gap is None and worst.jumps_beyond(state, earlier[-1]):
                return True
            earlier.append(worst)
        if len(earlier) == 1 and closes(state, state.value):  # so no further round will run
            found = generation.solve_master(state, TieRule.PENALTY, Rigour.SEARCH, _RATIO * penalty, 0.0)
            earlier[:0] = [worst.at(state, play) for play in (found.plays[:1] if found else ())]
    return len(earlier) > 1 and not state.budget.is_over() and earlier[-1].jumps_beyond(state, earlier[-2])


def prove(state: State, generation: Generation) -> None:
    """Close the gap by extrapolating from two penalties, with ever smaller ones while that may succeed.

    Such a bound counts only if it closes the gap, which shows that the penalty changes next to nothing.
    """
    penalties = list(state.plan.settings.plan.proof_penalties)
    while penalties and not is_done(state):
        before, bound = (
            (state.value, len(generation.scenarios.all)),
            _extrapolated(state, generation, penalties[0]),
        )
        if not _is_proof(state, bound):
            generation.converge(state, TieRule.PENALTY, penalty=_RATIO * penalties[0])
        if _is_proof(state, bound):
            weakest = state.value - _CLAIMED * bound.margin(state.value)
            generation.raise_bound(state, bound._replace(bound=min(bound.bound, weakest)))
            return
        if before == (state.value, len(generation.scenarios.all)):
            del penalties[0]
            if not bound.closes(bound.bound + (state.value - bound.bound) / _RATIO ** len(penalties)):
                return


def _is_proof(state: State, bound: DualBound) -> bool:
    """Whether an extrapolated bound closes the gap, from below.

    A certified point below the bound shows that the penalty has bought replies that are no ties.
    """
    return bound.bound <= state.value and bound.closes(state.value)


def _extrapolated(state: State, generation: Generation, penalty: float) -> DualBound:
    """A bound from a penalty and ten times that. Rows are loosened by more than it moves a unique reply."""
    margin = -_RATIO * penalty
    fine = generation.solve_master(state, TieRule.PENALTY, Rigour.PROOF, penalty, margin)
    if fine is None or fine.value == math.inf or fine.is_unbounded:
        return DualBound()
    generation.play = fine.plays[0]
    coarse = generation.solve_master(state, TieRule.PENALTY, Rigour.SEARCH, _RATIO * penalty, margin)
    change = max(coarse.value - fine.value, 0) if coarse else math.inf
    return fine.bound._replace(bound=fine.bound.bound - _SAFETY * change, is_confirmed=True)
