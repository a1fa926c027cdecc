"""The reduction that replaces each follower by its KKT conditions: the program of Algorithm 5."""

from fbactr._core.base import joined
from fbactr._core.reductions import single_level
from fbactr._model.data import Flags
from fbactr._reformulation.model import Model, Reduction


class KktConditions(Reduction):
    """Gives an MPCC: the reduced model has no follower, and the followers' multipliers join its unknowns.

    Its leader's rows are the constraints other than the followers' inequalities, and then, from
    ``first_condition``, the followers' stationarity in every variable that is not ``skipped``. Each of
    those inequalities g becomes a pair (g, −λ), and these ``follower_pairs`` lead the model's own.
    """

    def __init__(self, model: Model, skipped: Flags) -> None:
        graph, variables, leader, followers, own_pairs = model
        if not followers:
            self.first_condition, self.follower_pairs, self.reduced = len(leader.rows), 0, model
            return
        count = len(variables)
        single, self.first_condition, operands = single_level(graph, leader, followers, count, skipped)
        self.follower_pairs = len(operands) // 2
        unknowns = joined([variables, *[follower.multipliers for follower in followers]])
        self.reduced = Model(graph, unknowns, single, (), joined((operands, own_pairs)).reshape(-1, 2))
