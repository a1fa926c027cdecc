"""Makes the plan of a solve from the model's structure. Nothing else reads the option ``method``.

The table in docs/solving.md says the same in words, and a test keeps it true.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from fbactr._arrays.model import ArrayModel, array_model
from fbactr._arrays.structure import ArrayStructure
from fbactr._compiled import CompiledModel, cached, compiled
from fbactr._core.base import Control
from fbactr._core.nlp import Termination
from fbactr._core.settings import Settings, preset
from fbactr._engines.convex_bound import ConvexBound
from fbactr._engines.decomposition import Decomposition
from fbactr._engines.first_response import FirstResponse
from fbactr._engines.full_space import FullSpace
from fbactr._engines.integers import FixedIntegers, LocalSearch, NlpBranchAndBound
from fbactr._engines.multistart import FirstStart, MultistartEngine
from fbactr._engines.reduced_space import ReducedSpace
from fbactr._engines.spatial.engine import Fallback, SpatialBranchAndBound
from fbactr._engines.state import Condition, Options, Phase, Plan, Rigour, State, is_solved
from fbactr._engines.tree import BranchAndCutEngine
from fbactr._engines.worst_case.engine import ScenarioGeneration, SemiInfinite
from fbactr._engines.worst_case.oracle import WorstCase
from fbactr._model import ModelError, Problem
from fbactr._model.lowered import Point
from fbactr._model.matrices import is_kink, is_large_product, term_count
from fbactr._reformulation.diagnosis import NO_PROOF
from fbactr._reformulation.structure import Structure
from fbactr._reformulation.worst_case.game import Game

_ONLY_TREE = "a follower has integer variables, which only branch and cut can treat, but {}"
_NO_INTEGERS = (
    "method='paper' cannot treat integer variables: the published algorithm is for continuous ones. "
    "Use the default method, or method='exact'."
)
_NO_TIES = "method='paper' cannot treat pessimistic ties. Use the default method, or method='exact'."


def plan(structure: Structure, options: Options) -> Plan:
    """The phases of a solve, cached on the structure. Raises ``ModelError`` if the method cannot treat it."""
    method = options.method
    key = method, options.starts == 1, preset("paper" if method == "paper" else "auto")
    found: Plan = structure.plans.get(key) or structure.plans.setdefault(key, _plan(structure, *key))
    return found


def model_for(
    problem: Problem, options: Options | None = None, control: Control | None = None
) -> CompiledModel:
    """The form that a solve begins with: the array form if the reduced space should take less work.

    Raises ``Halted`` if the ``control`` is halted while the form is being made.
    """
    if options and options.method != "auto":
        return compiled(problem, control)
    return cached(problem, "chosen", lambda: _worthwhile(problem, control) or compiled(problem, control))


def _worthwhile(problem: Problem, control: Control | None) -> ArrayModel | None:
    """The array form, if the model is large, and the reduced space applies and costs it no likely proof."""
    limits = preset("auto").plan
    if not problem.followers or problem._duals or any(each.integer for each in problem.variables):
        return None
    if problem._is_pessimistic:
        return None
    terms = term_count(problem._operations)
    unknowns = sum(each.size for level in problem.followers for each in level.variables)
    if terms + limits.work_per_variable * unknowns < limits.min_array_work:
        return None
    choices = sum(each.size for each in problem.leader.variables)
    if choices > limits.max_leader_share * terms and _is_sparse_mpcc(problem):
        return None
    if (own := array_model(problem, control)) is None:
        return None
    structure = own.structure
    applies = not (structure.is_piecewise_linear or len(own.model.pairs))
    if not applies or len(structure.leader_rows) > limits.max_leader_rows:
        return None
    is_provable = structure.pair_count <= limits.max_tree_pairs and terms <= limits.max_tree_terms
    return None if is_provable and structure.is_linear_quadratic else own


def _is_sparse_mpcc(problem: Problem) -> bool:
    """Whether the followers have inequalities, in a model with no kinks and no large matrices.

    Their responses are then piecewise smooth, so a quasi-Newton method's iterations grow with the leader's
    variables. Those of the full space do not, and cost little more.
    """
    if any(is_large_product(each) or is_kink(each) for each in problem._operations):
        return False
    return any(
        any(each._relation != "==" for each in level.constraints)
        or any(np.isfinite(bound).any() for each in level.variables for bound in each.bounds)
        for level in problem.followers
    )


def planned(compiled: CompiledModel, start: Point, options: Options, control: Control) -> State:
    """The state in which a solve begins."""
    varies = type(compiled) is CompiledModel and (compiled.model.integers or compiled.reformulation.kinks)
    variant = compiled.for_solve(start) if varies else compiled
    return State(compiled, variant, start, options, plan(variant.structure, options), control)


def worst_case_of(compiled: CompiledModel, point: Point, options: Options) -> tuple[WorstCase, State]:
    """The worst replies to a point's decision, whatever the problem's ties, and the state that found them."""
    outside = Plan("auto", preset("auto"), (), (), _subplan, False, None)
    state = State(compiled, compiled.at(point), point, options, outside, Control())
    game = Game(compiled.model, point)
    with np.errstate(all="ignore"):
        worst = WorstCase(state, game, game.play_of(point), state.control)
        worst.bound(state, Rigour.BOUND)
    return worst, state


def _plan(structure: Structure, method: str, one_start: bool, settings: Settings) -> Plan:
    limits, exact = settings.plan, method == "exact"
    if structure.is_pessimistic:
        if method == "paper" or (exact and structure.black_box):
            raise ModelError(NO_PROOF.format(structure.black_box) if exact else _NO_TIES)
        phases = [Phase(ScenarioGeneration) if exact else Phase(ScenarioGeneration, limits.scenarios)]
        return Plan("auto", settings, tuple(phases), (), _subplan, exact, None)
    refusal = _ONLY_TREE if structure.has_integer_follower else NO_PROOF if exact else None
    if method == "paper" and structure.integer_count:
        raise ModelError(_NO_INTEGERS)
    spatial = exact and not (structure.has_integer_follower or structure.black_box)
    if refusal and not spatial and (cause := structure.nonlinearity):  # others are found with the tree
        raise ModelError(refusal.format(cause if structure.has_integer_follower else structure.black_box))
    if spatial and structure.nonlinearity:
        tree = _spatial_phases(structure, limits)
        if structure.may_be_semi_infinite:
            first = _semi_infinite(limits), Phase(Fallback, when=_OPEN)
            return Plan("auto", settings, first, (), _subplan, True, None, tree)
        return Plan("auto", settings, tree, (), _subplan, True, None)

    deferred: tuple[Phase, ...] = ()
    if isinstance(structure, ArrayStructure):
        phases = [Phase(ReducedSpace, limits.reduced_space), Phase(FullSpace, when=_NOT_REDUCED)]
    elif structure.integer_count:
        phases = _integer_phases(structure, limits, exact)
    else:
        phases = _continuous_phases(structure, limits, exact, local=method == "paper" or one_start)
        if (
            method == "auto"
            and structure.pair_count <= limits.few_pairs
            and structure.size <= limits.max_deferred
        ):
            deferred = (_tree(limits.deferred_tree, _BOUND_READ),)
    if method == "auto" and not one_start and structure.may_be_semi_infinite:
        phases.append(_semi_infinite(limits))
    if phases[0].engine is not MultistartEngine and _is_large_and_linear(structure, limits):
        phases.insert(bool(structure.integer_count), Phase(FirstResponse, limits.linear_tree, optional=True))
    fallback = _spatial_phases(structure, limits) if spatial else ()
    if fallback:
        first_tree = [phase.engine for phase in phases].index(BranchAndCutEngine)
        phases.insert(first_tree + 1, Phase(Fallback, when=_DECLINED))
    name = "paper" if method == "paper" else "auto"
    return Plan(name, settings, tuple(phases), deferred, _subplan, exact, refusal, fallback)


def _spatial_phases(structure: Structure, limits: SimpleNamespace) -> tuple[Phase, ...]:
    if structure.integer_count:
        first, search = (
            Phase(FixedIntegers, when=_INTEGERS_GIVEN),
            _integer_heuristics(structure, limits, _OPEN),
        )
    else:
        first, search = Phase(FirstStart), [Phase(MultistartEngine, limits.multistart, _MORE_STARTS)]
    brief = Phase(SpatialBranchAndBound, limits.first_spatial, None, False, limits.first_tree_share)
    return first, brief, *search, Phase(SpatialBranchAndBound, when=_TO_THE_END)


def _continuous_phases(
    structure: Structure, limits: SimpleNamespace, exact: bool, local: bool
) -> list[Phase]:
    multistart = Phase(MultistartEngine, limits.multistart)
    if local and not exact:
        return [multistart]
    parts: list[Phase] = []
    if not exact and structure.size > limits.max_unsplit and structure.parts:
        parts = [Phase(Decomposition, limits.decomposition, _NO_BOUND_OR_OPTIMUM, optional=True)]
    if not exact:
        if structure.pair_count <= limits.few_pairs:  # a tiny solve is one call into the core, without HiGHS
            return [multistart, *parts, _tree(limits.long_tree, _UNSOLVED)]
        if BranchAndCutEngine.refusal(structure):
            return [multistart, *parts]
    patience, most = limits.first_tree
    patience = max(patience, limits.first_tree_per_unknown * structure.size)
    first = _tree((patience, most), None, limits.first_tree_share)
    if not exact and structure.has_lp_followers:  # whose tree finds better points than multistart, and sooner
        asked = [first._replace(when=_STARTS_ASKED), multistart._replace(when=_STARTS_ASKED)]
        return [
            *asked,
            _linear_tree(structure, limits, _OPEN),
            multistart._replace(when=_NOTHING_SOLVED),
            *parts,
        ]
    later = (
        [_WHOLE_TREE]
        if exact
        else [_tree(limits.short_tree, _ONE_OPTIMUM), _tree(limits.long_tree, _SEVERAL_OPTIMA)]
    )
    return [first, multistart._replace(when=_STARTS_WANTED), *parts, *later]


def _integer_phases(structure: Structure, limits: SimpleNamespace, exact: bool) -> list[Phase]:
    phases = [Phase(FixedIntegers, when=_INTEGERS_GIVEN)]
    if not structure.has_integer_follower:
        # A local solve can then complete any integers that the tree meets. LP followers do not need one, and
        # HiGHS could not resume a MILP that had given way for it.
        share = 1 if structure.has_lp_followers else limits.first_tree_share
        phases.append(_tree(limits.first_tree, None, share))
    trees = [_tree(limits.integer_tree, _OPEN), _tree(limits.last_tree, _NO_POINT)]
    if exact or structure.has_integer_follower:
        phases += [_WHOLE_TREE] if exact else trees
    elif structure.has_binary_products and not structure.has_lp_followers:
        phases += _integer_heuristics(structure, limits, _OPEN) + trees  # whose relaxation gives poor points
    else:
        phases += trees + _integer_heuristics(structure, limits, _TREE_FAILED)
    return [*phases, Phase(FixedIntegers, when=_NOTHING_TO_REPORT, optional=True)]


def _integer_heuristics(structure: Structure, limits: SimpleNamespace, when: Condition) -> list[Phase]:
    first = [Phase(NlpBranchAndBound, limits.integer_heuristic, when)]
    if structure.parts:
        first = [Phase(Decomposition, limits.decomposition, _NO_BOUND), first[0]._replace(when=_NO_POINT_YET)]
    return [*first, Phase(LocalSearch, limits.integer_heuristic, _HEURISTIC_RAN)]


def _is_large_and_linear(structure: Structure, limits: SimpleNamespace) -> bool:
    """Whether the tree's first LP takes so long that a time limit could leave it with no point."""
    is_large = not isinstance(structure, ArrayStructure) and structure.size > limits.max_without_first_point
    return is_large and structure.has_choice and structure.has_lp_followers and not structure.refusal


def _linear_tree(structure: Structure, limits: SimpleNamespace, when: Condition | None) -> Phase:
    patience, most = limits.linear_tree
    patience = max(patience, limits.linear_tree_per_unknown * structure.size)
    return _tree((patience, max(most, 2 * patience)), when)


def _semi_infinite(limits: SimpleNamespace) -> Phase:
    return Phase(SemiInfinite, limits.semi_infinite, _OPEN, optional=True)


def _tree(work: tuple[float, float], when: Condition | None, time_share: float = 1) -> Phase:
    return Phase(BranchAndCutEngine, work, when, True, time_share)


def _subplan(structure: Structure, options: Options, rigour: Rigour | None) -> Plan:
    if rigour is None:
        return plan(structure, replace(options, method="auto"))
    settings, refusal = preset("auto"), _ONLY_TREE if structure.has_integer_follower else None
    if refusal and structure.nonlinearity:
        raise ModelError(refusal.format(structure.nonlinearity))
    phases = _bounding_phases(structure, settings.plan, rigour)
    return Plan("auto", settings, phases, (), _subplan, False, refusal)


def _bounding_phases(structure: Structure, limits: SimpleNamespace, rigour: Rigour) -> tuple[Phase, ...]:
    """The phases of a subproblem whose bound is needed. It may end with no point."""
    phases: list[Phase] = []
    if not structure.refusal:
        is_whole = rigour is Rigour.PROOF
        phases.append(Phase(BranchAndCutEngine) if is_whole else _linear_tree(structure, limits, None))
        if structure.has_integer_follower:
            return tuple(phases)
    if structure.integer_count:
        phases += _integer_heuristics(structure, limits, _WITHOUT_TREE)
    else:
        phases += [
            Phase(FirstStart, when=_WITHOUT_TREE),
            Phase(ConvexBound, when=_WITHOUT_TREE, optional=True),
            Phase(MultistartEngine, limits.multistart, _WITHOUT_TREE),
        ]
    if rigour is not Rigour.SEARCH and not structure.black_box:
        work = (math.inf, math.inf) if rigour is Rigour.PROOF else limits.worst_case_bound
        phases.append(Phase(SpatialBranchAndBound, work, _WITHOUT_TREE))
    return tuple(phases)


def _is_beyond_tree(state: State) -> bool:
    """Whether the gap is open, and branch and cut has not given both a solution and a bound."""
    tree = state.engines.get(BranchAndCutEngine)
    has_run = isinstance(tree, BranchAndCutEngine) and not tree.is_declined
    has_bound = state.bound is not None and (state.bound.bound > -math.inf or not state.bound.finished)
    return not (state.is_closed or (has_run and has_bound and is_solved(state.pool.best)))


def describe(phases: Iterable[Phase], structure: Structure) -> list[str]:
    """A line for each phase whose engine applies."""
    return [
        f"{phase.engine.name}, {phase.when.text}" if phase.when else phase.engine.name
        for phase in phases
        if not (phase.optional and phase.engine.refusal(structure))
    ]


def _wants_starts(state: State) -> bool:
    return not state.is_closed or state.pool.best is None or _are_starts_asked(state)


def _are_starts_asked(state: State) -> bool:
    """Whether the user has given ``starts``, a start or a callback, which get a solve even after a proof."""
    if state.options.starts or state.hooks.has_callback:
        return True
    return not np.isnan(state.start[: state.compiled.model.variable_count]).all()


def _is_untried(state: State) -> bool:
    """Whether multistart has yet to run, and nothing else has solved the model."""
    return MultistartEngine not in state.engines and _wants_starts(state) and not is_solved(state.pool.best)


def _is_unsolved(state: State) -> bool:
    best = state.pool.best
    return not (
        is_solved(best) or (state.options.max_iterations and best.termination == Termination.ITERATION_LIMIT)
    )


def _needs_full_space(state: State) -> bool:
    if state.pool.best is None:
        return True
    return state.control.running and (_is_unsolved(state) or state.engine(ReducedSpace).saw_better)


def _is_unimodal(state: State) -> bool:
    return len(state.pool.solutions) == 1 and is_solved(state.pool.best)


def _has_integers(state: State) -> bool:
    integers = state.compiled.model.integers
    return bool(np.isfinite(state.start[integers.start : integers.stop]).all())


def _may_defer(state: State) -> bool:
    """Whether a tree needs little more memory than the solve, and no external code, which may change."""
    structure, limit = state.variant.structure, state.plan.settings.plan.max_deferred_fill
    return not (state.compiled.model.graph.externals or structure.refusal or structure.fill > limit)


def _has_no_point(state: State) -> bool:
    return state.value == math.inf and not state.is_closed


_OPEN = Condition("if the gap is open", lambda state: not state.is_closed)
_WITHOUT_TREE = Condition("if the gap is open, unless branch and cut has a solution", _is_beyond_tree)
_WHOLE_TREE = Phase(BranchAndCutEngine, when=_OPEN._replace(text="until the gap is closed"))
_BOUND_READ = Condition("when the bound is read", _may_defer)
_STARTS_WANTED = Condition("if the gap is open or starts are asked for", _wants_starts)
_MORE_STARTS = _STARTS_WANTED._replace(holds=lambda state: not state.is_closed or state.options.starts > 1)
_TO_THE_END = Condition("until the gap is closed", lambda state: True)
_DECLINED = Condition(
    "if the data are not convex", lambda state: state.engine(BranchAndCutEngine).is_declined
)
_STARTS_ASKED = Condition("if starts are asked for", _are_starts_asked)
_NOTHING_SOLVED = Condition("if it has not run and there is no solution", _is_untried)
_UNSOLVED = Condition("if no start is solved", _is_unsolved)
_NOT_REDUCED = Condition("unless that has solved it", _needs_full_space)
_ONE_OPTIMUM = Condition(
    "if the gap is open and one local optimum is known",
    lambda state: not state.is_closed and _is_unimodal(state),
)
_SEVERAL_OPTIMA = Condition(
    "for longer if several are known, or none", lambda state: not (state.is_closed or _is_unimodal(state))
)
_NO_BOUND = Condition("unless branch and cut has run", lambda state: not state.bound)
_NO_BOUND_OR_OPTIMUM = Condition(
    "unless branch and cut has run or one local optimum is known",
    lambda state: not (state.bound or _is_unimodal(state)),
)
_INTEGERS_GIVEN = Condition("if the start gives them", _has_integers)
_NO_POINT = Condition("for longer if there is no point", _has_no_point)
_NO_POINT_YET = Condition("if there is no point", _has_no_point)
_TREE_FAILED = Condition(
    "unless branch and cut found a point", lambda state: not state.bound or _has_no_point(state)
)
_HEURISTIC_RAN = Condition("from its best point", lambda state: NlpBranchAndBound in state.engines)
_NOTHING_TO_REPORT = Condition("if nothing else gave a point", lambda state: state.pool.best is None)
