"""Brings a linear bilevel problem into the class that the tree takes, or names what prevents that.

Each step is imported when a model first needs it, since most never do.
"""

from fbactr._core.base import Budget
from fbactr._core.linear import CsrMatrix, NotConvex, TooLarge, cholesky_factor
from fbactr._lp.linear_bilevel import TOO_LARGE, LinearBilevel, LinearBilevelReader, Reduced
from fbactr._lp.matrices import Indices
from fbactr._model.halting import check_halt
from fbactr._reformulation.diagnosis import Unsupported

_MAX_DENSE = 25_000_000  # entries of a parametric follower's matrices

_Root = tuple[CsrMatrix, Indices]


def reformulated(reader: LinearBilevelReader, system: LinearBilevel, budget: Budget) -> tuple[Reduced, _Root]:
    """The presolved system with a convex objective, and its Hessian's factor."""
    for each in system.followers:
        if each.is_parametric and len(each.limits) * (len(each.own) + len(each.others)) > _MAX_DENSE:
            raise Unsupported(
                "the costs or the continuous replies of one vary with the others' variables, and its rows "
                f"times its variables are more than {_MAX_DENSE:,}"
            )
    try:
        system, root = _convex(system, budget)
        reduced = Reduced(system)
        if system.is_integer.any():
            from fbactr._engines.branch_and_cut.presolve import presolved

            reduced = presolved(system, budget)
        if root is not None and all(each.prices is None for each in system.followers):
            return reduced, root
        reduced = reduced.then(_lifted(reader, reduced.system, root is None))
        return reduced, cholesky_factor(reduced.system.curvature)
    except NotConvex as error:
        term = reader.names.product(reader.indices[list(error.columns)].tolist())
        raise Unsupported(
            f"the leader's objective is not convex, even after strong duality: it has {term}"
        ) from None
    except TooLarge:
        raise Unsupported(TOO_LARGE) from None


def _convex(system: LinearBilevel, budget: Budget) -> tuple[LinearBilevel, _Root | None]:
    """No factor means that the products need columns, as only a model with no other method gets them."""
    try:
        return system, cholesky_factor(system.curvature)
    except NotConvex as error:
        failure = error
    from fbactr._engines.branch_and_cut.convexification import convex_objective

    try:
        return convex_objective(system, failure, budget)
    except NotConvex:
        check_halt(budget.control)
        if not system.followers:
            raise
    return system, None


def _lifted(reader: LinearBilevelReader, system: LinearBilevel, in_objective: bool) -> Reduced:
    from fbactr._engines.branch_and_cut.products import UnboundedFactor, with_products

    try:
        return with_products(system, in_objective)
    except UnboundedFactor as error:
        one, other = reader.indices[list(error.columns)].tolist()
        term, factor = reader.names.product([one, other]), reader.names.unknowns([one])
        raise Unsupported(f"it has {term}, and {factor} has no finite bounds") from None
