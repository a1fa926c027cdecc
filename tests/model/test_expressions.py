"""The same code, run on variables and on arrays, gives the same numbers."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import scipy.special

from fbactr._model import Parameter, Variable

rng = np.random.default_rng(0)
SHAPES = {"s": (), "v": (3,), "w": (4,), "M": (3, 4), "T": (2, 3, 4), "e": (0,)}
VALUES = {name: rng.uniform(0.1, 0.9, shape) for name, shape in SHAPES.items()}
DATA = {"A": rng.normal(size=(4, 3)) * (rng.random((4, 3)) < 0.7), "c": rng.normal(size=3)}
SCOPE = {"np": np, "pd": pd, "special": scipy.special, **DATA}

UNARY = (
    "exp expm1 exp2 log log1p log2 log10 sqrt square reciprocal negative positive sin cos tan arcsin arccos "
    "arctan sinh cosh tanh arcsinh arctanh deg2rad rad2deg"
)
BINARY = "add subtract multiply divide power float_power logaddexp arctan2 hypot"
SMOOTH = [
    *(f"np.{name}(M)" for name in UNARY.split()),
    *(
        f"np.{name}({pair})"
        for name in BINARY.split()
        for pair in ("M, w", "s, 0.7", "[0.5, 2, 3], v", "2, s")
    ),
    *(f"special.{name}(v)" for name in ("erf", "erfc", "expit", "logit", "ndtr", "log_expit")),
    *"""
    np.arccosh(1 + v); 3 - s; s - 3; -s * 2 + 1; 2 / s; s / 4; s**3; s**-1.5; v**0; v**1; 2**v; 0**v; v**s
    v * v
    v ** [1, 2, 3]; v[:, None] * w; c - v; v / c; c / v; True * s; np.float32(0.5) * v; np.int8(3) + s; s - s
    v[1]; v[-1]; v[np.int64(2)]; v[::-1]; v[[0, 0, 2]]; v[[]]; v[c > 0]; M[1]; M[1, 2]; M[:, 1:3]
    T[..., None, 0]
    M[[0, 2], [1, 3]]; M[np.ix_([0, 1], [2, 3])]; s[None]; s[()]; v[True]; M[c > 0, [1]]; v[range(2)]
    v[pd.Series([2, 0])]
    M.T; T.transpose(1, 0, 2); T.transpose((2, 0, 1)); M.reshape(2, 6); M.reshape((6, -1), order="F")
    M.ravel()
    M.flatten("F"); s.reshape(1, 1).squeeze(); np.ravel(T); np.reshape(M, -1); np.swapaxes(T, 0, 2)
    np.flip(M, 0)
    np.moveaxis(T, 0, -1); np.expand_dims(v, 0); np.broadcast_to(v, (2, 3)); np.atleast_1d(s)
    np.atleast_2d(v)
    np.concatenate([v, w, [1, 2]]); np.concatenate([M, M**2], axis=1); np.concatenate([M, v], axis=None)
    np.stack([s, v[0], 2.5]); np.stack([v, c], axis=1); np.hstack([s, v, 1]); np.vstack([M, w])
    np.append(v, s)
    np.column_stack([v, c]); np.insert(w, 1, s); np.delete(w, 1); np.roll(M, 1, axis=1); np.take(M, [1, 5])
    np.block([[M, v[:, None]], [w, s]]); np.tile(v, (2, 2)); np.repeat(v, [1, 0, 2]); np.diag(v)
    np.diag(M, 1)
    np.tril(M); np.triu(M, 1); np.pad(v, (1, 2)); np.pad(M, 1, "edge"); np.split(w, 2)[1]
    np.where(c > 0, v, 2)
    M.sum(); M.sum(0); M.sum(-1); T.sum((0, 2)); T.sum(1, keepdims=True); s.sum(); np.sum(M, axis=()); sum(v)
    sum(M)
    np.mean(T, axis=1); v.mean(); np.prod(M); M.prod(0); s.prod(); np.prod(T, axis=(0, 1)); np.add.reduce(M)
    np.cumsum(M); M.cumsum(0); np.cumsum(T, axis=1); np.cumprod(M, axis=1); np.cumsum(s)
    np.logaddexp.reduce(w)
    np.diff(w); np.diff(M, 2); np.diff(M, axis=0); np.diff(w, prepend=0, append=s); np.var(M, axis=0)
    np.std(w, ddof=1)
    np.average(v, weights=[1, 2, 3]); np.average(M, 0, weights=v); np.average(M, weights=M); np.trace(M)
    np.polyval([2, -1, 3], v); np.polyval(v, 2.0); np.subtract.outer(v, w)
    np.sum(v, dtype=np.float64, out=None)
    np.linalg.norm(M); np.linalg.norm(v) ** 2; np.linalg.norm(v) ** 3; np.linalg.norm(M, axis=1)
    np.linalg.norm(v, 4)
    A @ v; w @ A; A @ M; M @ A; c @ v; v @ c; c @ M; M.T @ c; A @ T; T @ A; c @ T; v @ v; v @ M; M @ w
    M @ M.T
    T @ w; v @ T; T @ M.T; np.ones((2, 5, 3)) @ M; [1, 2, 3] @ v; v @ (1, 2, 3); np.zeros((2, 3)) @ v
    w + A.dot(v)
    np.dot(A, v); np.dot(2, v); v.dot(M); np.dot(M.T, T); np.inner(M, M); np.vdot(M, A); np.outer(v, w)
    np.kron(A, M)
    np.kron(v, M); np.tensordot(T, M); np.tensordot(A, T, (0, 2)); np.einsum("ij,j", M, w)
    np.einsum("ii", M @ A)
    np.einsum("bij,jk->kb", T, A); np.einsum("i,ij,j->", v, M, w)
    e + 1; e * s; e.sum(); e.prod(); e @ e; np.zeros((2, 0)) @ e; np.zeros((0, 3)) @ v; np.cumsum(e)
    np.exp(e)
    np.concatenate([e, v]); M[:0].sum(0); M[:, :0].sum(1); M[:0] @ A; A @ M[:, :0]
    v + np.array([v[0], s, 1]); [s, 1, v[2]] * v; np.array([[s, 1], [2, s]]) @ v[:2]; np.sum([s, v[1]])
    np.exp(np.array([s, v[0]])) @ v[1:]; np.linalg.norm(np.array([s, v[0]])); np.asarray(M).sum(0) * w
    np.array([v, v**2]) * s; np.array([s, v[0]]) @ A[:2] - v; special.expit(np.stack([s, 1]))
    np.arange(6)[::2] * v; c.astype(np.float32) + v; np.broadcast_to(c, (2, 3)) @ v; (c > 0) * v
    pd.Series(c) * v; v * pd.Series(c); pd.Series(c) - v; pd.Series(c) @ v; v @ pd.Series(c)
    v @ pd.DataFrame(A.T)
    pd.DataFrame(A) * v; w + pd.DataFrame(A) @ v; np.multiply(pd.Series(c), v)
    pd.Series([1, 2, 3], dtype="Int64") * v
    """.replace("\n", ";").split(";"),
]
KINKED = [
    "abs(v - 0.5)",
    "np.fabs(s - 1)",
    "np.maximum(v, 0.5)",
    "np.minimum(M, w)",
    "np.clip(w, 0.3, 0.6)",
    "M.max(0)",
    "np.min(w)",
    "np.linalg.norm(v - 0.5, 1)",
    "np.linalg.norm(v - 0.9, np.inf)",
    "np.linalg.norm(v - 0.5, 3)",
]


@pytest.fixture
def variables():
    return {name: Variable(shape, name=name) for name, shape in SHAPES.items()}


@pytest.fixture
def point(variables):
    return {variables[name]: VALUES[name] for name in SHAPES}


@pytest.mark.parametrize("code", [code.strip() for code in SMOOTH if code.strip()])
@pytest.mark.filterwarnings("error", "ignore:numpy.dot received arrays:DeprecationWarning")  # NumPy 2.6's own
def test_smooth_code_matches_numpy(code, variables, point, assert_computes):
    assert_computes(eval(code, SCOPE | variables), point, eval(code, SCOPE | VALUES))


@pytest.mark.parametrize("code", KINKED)
@pytest.mark.filterwarnings("error")
def test_kinks_match_numpy_and_do_not_warn(code, variables, point, assert_computes):
    assert_computes(eval(code, SCOPE | variables), point, eval(code, SCOPE | VALUES))


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
@pytest.mark.parametrize("code", ["A @ v", "w @ A", "A @ M", "M @ A", "M.T + A"])
def test_every_sparse_format_works_on_either_side(kind, layout, code, variables, point, assert_computes):
    matrix = getattr(sp, f"{layout}_{kind}")(DATA["A"])
    assert_computes(eval(code, variables | {"A": matrix}), point, eval(code, VALUES | DATA))


def test_repeated_sparse_entries_add_up(assert_computes):
    x = Variable(2)
    matrix = sp.coo_array(([1, 2, 4], ([0, 0, 1], [1, 1, 0])), shape=(3, 2))
    assert_computes(matrix @ x, {x: [10, 1]}, [3, 40, 0])


def test_parameters_act_as_data(assert_computes):
    x, matrix, shift = Variable(3), Parameter(DATA["A"]), Parameter(2)
    assert_computes(matrix @ x + shift, {x: VALUES["v"]}, DATA["A"] @ VALUES["v"] + 2)


def test_a_function_that_fills_an_array_can_be_called_on_variables(assert_computes):
    def residuals(z):
        out = np.zeros_like(z)
        out[0] = z[1] ** 2
        out[1:] += np.sin(z[:-1])
        return out * z

    x = Variable(3)
    assert_computes(residuals(x), {x: VALUES["v"]}, residuals(VALUES["v"]))


def test_later_changes_to_data_do_no_harm(assert_computes):
    x = Variable(2)
    dense, sparse, offset, key, shape = np.eye(2), sp.csr_array(np.eye(2)), np.ones(2), [1, 0], [2, 1]
    expression = (dense @ x + sparse @ x + offset + Parameter(offset))[key].reshape(shape)
    dense[:], sparse.data[:], sparse.indices[:], offset[:], key[0], shape[:] = 7, 7, 0, 7, 0, (1, 2)
    assert_computes(expression, {x: [1, 2]}, [[6], [4]])


def test_an_augmented_assignment_leaves_the_original_alone(assert_computes):
    x = Variable()
    total = first = x + 1
    total += x
    assert_computes(np.stack([first, total]), {x: 2}, [3, 5])


@pytest.mark.parametrize(
    "code",
    [
        "(s + 2 * v[0] - 30)**2",
        "s - (v[0] + v[1])",
        "1 - exp(-s)",
        "s / (v[0] * v[1])",
        "sum(M[1:, ::2]**3)",
        "(-s)**2",
        "s**(v[0] + 1)",
    ],
)
def test_an_expression_prints_as_it_was_written(code, variables):
    assert repr(eval(code, variables | {"exp": np.exp, "sum": np.sum})) == code


def test_a_huge_expression_prints_briefly():
    expression = Variable(name="x")
    for _ in range(200):
        expression = expression * np.sin(expression) + expression
    assert len(repr(expression)) <= 120
