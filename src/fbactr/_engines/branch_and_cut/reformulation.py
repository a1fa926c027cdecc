"""Brings a linear bilevel problem into the class that the tree takes, or names what prevents that.

Each step is imported when a model first needs it, since most never do.
"""

from fbactr._core import CorePoint
from fbactr._core.base import Budget, Control
from fbactr._core.linear import CsrMatrix, NotConvex, TooLarge, cholesky_factor
from fbactr._lp.big_m import tighten_coefficients
from fbactr._lp.indicators import with_envelopes
from fbactr._lp.linear_bilevel import LinearBilevel, Reduced
from fbactr._lp.matrices import Indices, Matrix
from fbactr._lp.reader import TOO_LARGE, LinearBilevelReader
from fbactr._model.halting import check_halt, until_halted
from fbactr._reformulation.diagnosis import Nonconvex, Unsupported

_MAX_DENSE = 25_000_000  # entries of a parametric follower's matrices

_Root = tuple[CsrMatrix, Indices]


def reformulated(reader: LinearBilevelReader, inputs: CorePoint, budget: Budget) -> tuple[Reduced, _Root]:
    """The presolved system at a point's parameters, with a convex objective, and its Hessian's factor."""
    reduced, hessians = reader.read(inputs, budget.control)
    for each in reduced.system.followers:
        if each.is_parametric and len(each.limits) * (len(each.own) + len(each.others)) > _MAX_DENSE:
            raise Unsupported(
                "the costs or the continuous replies of one vary with the others' variables, and its rows "
                f"times its variables are more than {_MAX_DENSE:,}"
            )
    if hessians:
        reduced = reduced.then(_with_linear_rows(reader, reduced.system, hessians, budget))
    has_integers = reduced.system.is_integer.any()
    if has_integers:
        reduced = reduced._replace(system=_without_big_m(reduced.system, budget.control))
    if reader.structure.has_lp_followers and reader.structure.has_choice:
        from fbactr._engines.branch_and_cut.duality import by_duality

        reduced = reduced.then(by_duality(reduced.system, budget))
    try:
        convex, root = _convex(reduced.system, budget)
        reduced = reduced.then(convex)
        if not reader.structure.has_choice and len(reduced.system.pairs):
            from fbactr._engines.branch_and_cut.unlinked import on_optimal_faces  # which loads HiGHS

            if faces := on_optimal_faces(reduced.system, budget):
                return reduced.then(faces), cholesky_factor(faces.system.curvature)
        if len(reduced.system.indicators):
            reduced = reduced._replace(system=with_envelopes(reduced.system))
        if has_integers:
            from fbactr._engines.branch_and_cut.presolve import presolved

            reduced = reduced.then(presolved(reduced.system, budget))
        if root is not None and all(each.prices is None for each in reduced.system.followers):
            return reduced, root
        reduced = reduced.then(_lifted(reader, reduced.system, root is None))
        return reduced, cholesky_factor(reduced.system.curvature)
    except NotConvex as error:
        term = reader.names.product(reader.unknowns(error.columns))
        raise Nonconvex(
            f"the leader's objective is not convex, even after strong duality: it has {term}"
        ) from None
    except TooLarge:
        raise Unsupported(TOO_LARGE) from None


def _with_linear_rows(
    reader: LinearBilevelReader, system: LinearBilevel, hessians: dict[int, Matrix], budget: Budget
) -> Reduced:
    from fbactr._engines.branch_and_cut.convexification import NotLinear, linear_rows

    try:
        return linear_rows(system, hessians, budget)
    except NotLinear as error:
        check_halt(budget.control)
        raise Nonconvex(reader.names.bilinear_row(error.row, reader.unknowns(error.columns))) from None


def _without_big_m(system: LinearBilevel, control: Control) -> LinearBilevel:
    is_integer, (lower, upper) = system.is_integer, system.explicit_bounds()
    matrix, limits = tighten_coefficients(system.matrix, -system.offsets, system.equal, is_integer)
    followers = (
        each.within(lower[each.others], upper[each.others], is_integer[each.others])
        for each in until_halted(system.followers, control)
    )
    return system._replace(rows=matrix, offsets=-limits, followers=tuple(followers))


def _convex(system: LinearBilevel, budget: Budget) -> tuple[Reduced, _Root | None]:
    """The system with a convex objective, and its Hessian's factor.

    That is None if the products need columns, which only a model with no other method gets.
    """
    try:
        return Reduced(system), cholesky_factor(system.curvature)
    except NotConvex as error:
        failure = error
    from fbactr._engines.branch_and_cut.convexification import convex_objective

    try:
        return convex_objective(system, failure, budget)
    except NotConvex:
        check_halt(budget.control)
        if not system.followers:
            raise
    return Reduced(system), None


def _lifted(reader: LinearBilevelReader, system: LinearBilevel, in_objective: bool) -> Reduced:
    from fbactr._engines.branch_and_cut.products import UnboundedFactor, with_products

    try:
        return with_products(system, in_objective)
    except UnboundedFactor as error:
        one, other = reader.unknowns(error.columns)
        term, factor = reader.names.product([one, other]), reader.names.unknowns([one])
        raise Nonconvex(f"it has {term}, and {factor} has no finite bounds") from None
