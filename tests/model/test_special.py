"""SciPy's losses and normalisers, and NumPy's functions of sequences: values, proofs and refusals."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, integrate, interpolate, linalg, optimize, special, stats
from scipy.special import entr, huber, kl_div, logsumexp, pseudo_huber, rel_entr, softmax

import fbactr as fb
from fbactr._core.base import walk
from fbactr._core.convexity import Convexity, ConvexityProver
from fbactr._core.graph import Graph, Op, gradient
from fbactr._core.tape import Evaluator, Tape
from fbactr._model.lowering import lower

NAMES = vars(special) | {"__name__": __name__, "np": np, "integrate": integrate, "linalg": linalg}
RANDOM = np.random.default_rng(0)
VALUES = {
    "S": RANDOM.normal(size=(2, 3, 4)),
    "v": RANDOM.normal(size=7),
    "p": np.array([0, 0, 0.2, 1e-30, 3]),
    "q": np.array([0, 0.5, 0.2, 0.1, 1e-200]),
    "t": np.array(0.7),
}
DATA = {
    "mask": np.array([[0, 0, 2, 1], [1, 0, 0, 0], [3, 1, 1, 1]]),
    "knots": np.array([-1, -0.2, 0.1, 0.5, 1.2]),
    "A": RANDOM.normal(size=(7, 7)),
}
FORMULAS = """
    logsumexp(1e3 * S); logsumexp(S, axis=1); logsumexp(S, (0, -1), keepdims=True); logsumexp(t)
    logsumexp([t, 0, v[0]]); logsumexp(a=[v, 2 * v], axis=0); logsumexp(1e3 * S, -1, mask)
    logsumexp(S, b=mask); logsumexp(S, (0, 2), b=2.5); logsumexp(v[:2] + 1e3, b=[9, -0.1])
    logsumexp(knots + 1e3, b=p); logsumexp(1e3 * v[:5], b=q + 1); logsumexp(t, b=[1, 2])
    softmax(1e3 * S, axis=1); softmax(S); log_softmax(1e3 * S, axis=(1, 2)); softmax([t, 1])
    huber(t, v); huber(0, v); huber(p[:, None], v); huber(t, knots); huber(p, q)
    pseudo_huber(t, v); pseudo_huber(0, v); pseudo_huber(2, v); pseudo_huber(p[:3], q[:3])
    entr(p); rel_entr(p, q); rel_entr(p, 2); rel_entr([0, 0, 1, 2, 3], q); kl_div(p, q); kl_div(1, q[1:])
    xlogy(p, q); xlogy(p, p); xlogy([0, 1, -2, 0, 1], q); xlogy(v, 3); xlogy(p, np.exp(q))
    xlog1py([0, 2], -p[1:3] - [1, 0]); xlog1py(v, t); rel_entr(p, softmax(q))
    np.sort(v); np.sort(S, axis=1); np.sort(S, axis=None); np.sort(v[:1])
    np.maximum.accumulate(v); np.minimum.accumulate(S, axis=1); np.maximum.accumulate(S)
    np.interp(S, knots, knots**2); np.interp(3 * A, knots, p); np.interp(v, knots, q); np.interp(t, [1], [2])
    np.interp(0.1, knots, p); np.interp(knots, [1], v[:1])
    np.convolve(v, knots); np.convolve(knots[:4], v, "same"); np.convolve(v[:2], knots, "same")
    np.convolve(v, p, "valid"); np.convolve(p[1:], v, mode="same"); np.convolve(v[:3], A[0], "valid")
    np.gradient(v); np.gradient(v, t); np.gradient(p, knots, edge_order=2); np.stack(np.gradient(S, 0.5))
    np.stack(np.gradient(S, knots[:4], 2, axis=(-1, 0))); np.linalg.solve(A, v)
    np.linalg.solve(A[:3, :3], S); integrate.trapezoid(v); linalg.toeplitz(v) @ v
"""


def compiled_values(expression, values):
    """An expression's entries by the graph, and by the rules that `result[...]` uses."""
    rows = expression.ravel() <= 0
    model = lower(fb.Problem(fb.Level(list(values), minimize=0, subject_to=rows)))
    inputs = model.defaults.copy()
    for symbol, value in values.items():
        inputs[model.slices[symbol].first : model.slices[symbol].last] = np.ravel(value)
    count = model.variable_count
    evaluator = Evaluator(Tape(model.graph, model.leader.rows, np.arange(count)))
    return evaluator.values(inputs, inputs[:count]).reshape(expression.shape), model.value(expression, inputs)


@pytest.mark.parametrize("formula", [part.strip() for part in FORMULAS.strip().replace("\n", ";").split(";")])
def test_values_are_those_of_the_same_call_on_numbers(formula):
    symbols = {name: fb.Variable(value.shape) for name, value in VALUES.items()}
    expression, expected = (eval(formula, NAMES | DATA | names) for names in (symbols, VALUES))
    assert expression.shape == np.shape(expected)
    assert repr(expression)
    for found in compiled_values(expression, {symbols[name]: VALUES[name] for name in VALUES}):
        assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


def test_the_logarithm_of_a_softmax_does_not_underflow():
    s, at = fb.Variable(2), [0, 2e3]
    for loss in (-np.log(softmax(s))[0], -np.log(softmax(s)[0])):
        assert_allclose(compiled_values(loss, {s: at}), 2e3)


@pytest.mark.parametrize("count", range(2, 12))
def test_the_sorting_network_sorts_every_list_of_bits(count):
    bits = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    x = fb.Variable()
    model = lower(fb.Problem(fb.Level(x, minimize=x)))
    assert_allclose(model.value(np.sort(fb.Parameter(bits)), model.defaults), np.sort(bits))


@pytest.mark.parametrize("op", [Op.HUBER, Op.REL_ENTR, Op.XLOGY])
def test_both_kinds_of_derivative_match_differences(op):
    graph = Graph()
    inputs = graph.inputs(2)
    node = graph.apply(op, 0, 1)
    outputs = [node, *gradient(graph, [node], [graph.constant(1)], inputs)]
    evaluator = Evaluator(Tape(graph, outputs, inputs))
    for point in np.array([[0.5, 2], [2, 0.5], [1.1, 1]] + [[0.5, -2], [2, -0.5]] * (op == Op.HUBER)):
        values, jacobian, hessian = evaluator.derivatives(point, point, [1, 0, 0])
        steps = [
            evaluator.values(point, point + h) - evaluator.values(point, point - h) for h in 1e-6 * np.eye(2)
        ]
        differences = np.transpose(steps) / 2e-6
        assert_allclose(jacobian.toarray(), differences, atol=1e-7)
        assert_allclose(values[1:], differences[0], atol=1e-7)
        assert_allclose(hessian.toarray(), np.tril(differences[1:]), atol=1e-7)
    values, jacobian, hessian = evaluator.derivatives(np.zeros(2), np.zeros(2), [1, 1, 1])
    assert np.isfinite([*values, *jacobian.data, *hessian.data]).all()


CONVEX = """
    logsumexp(y); logsumexp(y, b=[0, 1, 2]); logsumexp(y**2, b=x); -log_softmax(y) @ x; -np.log(softmax(y))[1]
    -np.log(softmax(y) @ [0, 1, 0]); -xlogy(x, softmax(y)); rel_entr(x, softmax(y))
    -logsumexp([1, 2, 3], b=p)
    huber(x, y - 1); huber(1, np.linalg.norm(y)); pseudo_huber(x, y - 1); pseudo_huber(2, y); -entr(p)
    -entr(1 - y); rel_entr(p, y); kl_div(p, y); rel_entr(p, np.sqrt(y)); kl_div(x, p); rel_entr([1, 0, 2], p)
    xlogy(p, p); xlogy(2 * p, p); -xlogy(x, p); xlogy(y, x); np.maximum.accumulate(y)
"""
NOT_CONVEX = """
    -logsumexp(y); log_softmax(y); softmax(y)[0]; logsumexp(y, b=[9, 1, -1]); logsumexp(y, b=p); -huber(x, y)
    huber(p, y); huber(1, y**2 - 1); -pseudo_huber(x, y); pseudo_huber(p, y); entr(p); -entr(p**2)
    rel_entr(p, y**2); -kl_div(p, y); xlogy(x, p); xlogy(p, y); -xlogy(p, y); xlogy(p + 1, p)
    -xlogy(x - 2, p)
"""


@pytest.mark.parametrize(("formulas", "convex"), [(CONVEX, True), (NOT_CONVEX, False)], ids=["is", "is not"])
def test_convexity_is_known(formulas, convex):
    x, y, p = fb.Variable(3), fb.Variable(3), fb.Variable(3, bounds=(0, None))
    for formula in formulas.strip().replace("\n", ";").split(";"):
        cost = eval(formula.strip(), NAMES | {"x": x, "y": y, "p": p}).sum()
        model = lower(fb.Problem(fb.Level(x, minimize=0), fb.Level([y, p], minimize=cost)))
        low, high = [-np.inf] * 3 + [0] * 3, [np.inf] * 6
        convexity = Convexity(model.graph, model.followers[0].objective, [], [], 3, 9, low, high)
        assert ConvexityProver(convexity).holds_at(np.full(len(model.defaults), 0.5)) == convex, formula


@pytest.mark.parametrize("spread", [1, 20, 1e3])
def test_a_reply_with_entropy_is_the_softmax_however_near_zero(spread):
    x, share = fb.Variable(bounds=(-3, 3)), fb.Variable(3, bounds=(0, None))
    gain = np.stack([x, 0, -spread]) @ share + entr(share).sum()
    chooser = fb.Level(share, maximize=gain, subject_to=share.sum() == 1)
    result = fb.solve(fb.Problem(fb.Level(x, minimize=(share[0] - 0.7) ** 2), chooser), starts=1)
    assert result.success
    assert result.certificate.proved
    assert result[x] == pytest.approx(np.log(7 / 3 * (1 + np.exp(-spread))), abs=1e-5)


@pytest.mark.parametrize("loss", [huber, pseudo_huber])
@pytest.mark.parametrize("wanted", [1.0, -1.0])
def test_a_leader_chooses_the_threshold_even_at_zero(loss, wanted):
    threshold, centre, data = fb.Variable(bounds=(0, 9)), fb.Variable(), np.array([1, 2, 4, 30])
    fit = fb.Level(centre, minimize=loss(threshold, centre - data).sum() + centre**2)
    result = fb.solve(fb.Problem(fb.Level(threshold, minimize=(centre - wanted) ** 2), fit), starts=1)
    best = optimize.minimize_scalar(lambda c: loss(max(result[threshold], 0), c - data).sum() + c**2).x
    assert result.success
    assert result.certificate.proved
    assert [result[centre], best] == pytest.approx([max(wanted, 0)] * 2, abs=1e-5)


def test_an_array_is_stated_whole():
    scores = fb.Variable((1000, 10))
    for stated in (logsumexp(scores, 1, np.eye(10)[0] + 1), softmax(scores, 1), kl_div(scores, 1.0)):
        assert len(walk(stated, set())) < 12


SCRIPT = """
import sys
{}
import fbactr as fb
x = fb.Variable(3)
assert {} or "scipy.special" not in sys.modules
from scipy.special import logsumexp
assert logsumexp(x).shape == () and logsumexp([0.0]) == 0
"""


@pytest.mark.parametrize("first", ["", "from scipy.special import logsumexp"])
def test_the_order_of_imports_does_not_matter(first):
    subprocess.run([sys.executable, "-c", SCRIPT.format(first, bool(first))], check=True)


def test_scipy_is_unchanged_for_numbers():
    assert list(inspect.signature(logsumexp).parameters)[:3] == ["a", "axis", "b"]
    assert pickle.loads(pickle.dumps(softmax)) is softmax
    assert logsumexp([0, 0], b=[-1, 0], return_sign=True) == (0, -1)
    with pytest.raises(ValueError, match="broadcast"):
        logsumexp([1, 2], b=[1, 2, 3])


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("gamma", special.gamma),
        ("digamma", special.digamma),
        ("scipy.special.factorial", special.factorial),
        ("scipy.linalg.norm", lambda v: linalg.norm(v, np.inf)),
        ("scipy.linalg.expm", lambda v: linalg.expm(np.diag(v))),
        ("scipy.linalg.solve", lambda v: linalg.solve(np.eye(3), v)),
        ("scipy.stats.norm.cdf", stats.norm.cdf),
        ("scipy.stats.entropy", stats.entropy),
        ("scipy.stats.skew", lambda v: stats.skew([v[0], v[1]])),
        ("scipy.fft.fft", fft.fft),
        ("CubicSpline", interpolate.CubicSpline([0, 1, 2], [0, 1, 4])),
        ("median", np.median),
        ("numpy.median", lambda v: np.median([v[0], v[1]])),
        ("numpy.max", lambda v: np.max([v[0], v[1]])),
        ("floor", np.floor),
        ("linalg.solve", lambda v: np.linalg.solve(np.diag(v), np.ones(3))),
        ("logsumexp", lambda v: logsumexp(v, return_sign=True)),
        ("interp", lambda v: np.interp(v, [0, 1], [0, 1], left=2)),
    ],
)
def test_a_refusal_names_the_function(name, call):
    with pytest.raises(TypeError, match=name) as refusal:
        call(fb.Variable(3))
    assert "neither true nor false" not in str(refusal.value)


@pytest.mark.parametrize(
    "call",
    [
        lambda v: huber(-1, v),
        lambda v: rel_entr(v, [1, -1, 1]),
        lambda v: logsumexp(v, b=0),
        lambda v: logsumexp(v, axis=1),
        lambda v: np.interp(v, [1, 0], [0, 1]),
        lambda v: np.convolve(v, [1, 2], "half"),
        lambda v: np.gradient(v, [0, 1]),
        lambda v: np.linalg.solve(np.ones((3, 3)), v),
    ],
)
def test_bad_data_is_a_model_error(call):
    with pytest.raises(fb.ModelError):
        call(fb.Variable(3))
