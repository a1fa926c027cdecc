"""CVXPY's atoms, each applied to a vector ``v`` of 4 entries or a 3 x 4 matrix ``M``, as text to evaluate."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

_random = np.random.default_rng(0)
_root = _random.normal(size=(4, 4))
DATA = {
    "cp": cp,
    "np": np,
    "A": _random.normal(size=(3, 4)),
    "S": sparse.csr_array(np.array([[1.0, 0, -2, 0], [0, 0, 3, 0], [0, 4, 0, -1]])),
    "c": np.array([0.3, 1.2, 0.7, 2.0]),
    "P": _root.T @ _root + np.eye(4),
    "singular": _root[:2].T @ _root[:2],
    "laplacian": sparse.csc_matrix(np.diff(np.eye(4)) @ np.diff(np.eye(4)).T),
}

AFFINE = """
-v + 2 * v - c; v / 4; v / c; cp.multiply(c, v); cp.multiply(S, M); M + c; M + S; 3 + M; A @ v; S @ v; v @ A.T
v @ S.T; S.T @ M; M @ A.T; c @ v; v[1]; v[::-1]; v[1:3]; v[[3, 0, 0]]; v[c > 1]; M[1]; M[:, 2]; M[1:, ::2]
M[[0, 2], [1, 3]]; M[A > 0]; M[:, [3, 0]]; M[:, None, 1]; M.T; cp.reshape(M, (2, 6), order="F")
cp.reshape(M, (6, 2), order="C"); cp.vec(M, order="F"); M.flatten(order="C"); cp.hstack([v, c, v[0]])
cp.hstack([M, A]); cp.vstack([v, M, c]); cp.bmat([[M, A], [-A, M]]); cp.concatenate([M, A], axis=1)
cp.concatenate([M, A], axis=None); cp.stack([v, c], axis=1); cp.diag(v); cp.diag(v, 1); cp.diag(M[:, :3])
cp.diag(M[:, :3], -1); cp.upper_tri(M[:, :3]); cp.vec_to_upper_tri(v[:3]); cp.trace(M[:, 1:]); cp.sum(M)
cp.trace(A.T @ M); cp.sum(M, axis=0); cp.sum(M, axis=1, keepdims=True); cp.mean(M); cp.cumsum(v)
cp.cumsum(M, axis=0); cp.cumsum(M, axis=1); cp.diff(v, 2); cp.diff(M, axis=1); cp.kron(A, M); cp.kron(M, S)
cp.convolve(c[:2], v); cp.outer(v, c); cp.vdot(M, A); cp.promote(v[0], (2, 3)); cp.broadcast_to(v, (2, 4))
cp.real(v); cp.imag(v); cp.conj(v); cp.partial_trace(cp.vstack([M, v]), (2, 2)); cp.einsum("ij,j->i", M, c)
cp.reshape(M, (2, 3, 2), order="F")[1]; cp.sum(cp.reshape(M, (2, 3, 2), order="C"), axis=(0, 2))
cp.transpose(cp.reshape(M, (2, 3, 2), order="F"), (1, 2, 0)); cp.power(v, 1); cp.power(v, 0)
cp.normNuc(A) * v; (2 * cp.Constant(S)) @ v
"""

CONVEX = """
cp.abs(v); cp.square(v); v**4; v**3; v**6; v**1.5; cp.power(v, np.pi); cp.inv_pos(v); v**-2; v**-0.5
cp.exp(v); cp.logistic(v); cp.pos(v - 1); cp.neg(v - 1); cp.scalene(v - 1, 2, 3); cp.maximum(v, c, 1)
cp.huber(v); cp.huber(M, 0.4); cp.huber(v[:3], 0.5, t=v[3]); cp.huber(v, 0.5, t=2); cp.kl_div(v, c)
cp.kl_div(v[:2], v[2:]); cp.rel_entr(c, v); cp.rel_entr(v[:2], v[2:]); cp.xexp(cp.abs(v)); cp.norm1(v)
cp.norm(M, 1); cp.norm(M, 1, axis=0); cp.norm(v); cp.norm(M, 2, axis=1); cp.norm(M, "fro"); cp.norm_inf(v)
cp.norm(M, "inf"); cp.pnorm(v, 3); cp.pnorm(v, 4); cp.pnorm(M, 1.5); cp.mixed_norm(M, 2, 1); cp.sum_squares(M)
cp.sum_squares(M, axis=0); cp.quad_form(v, P); cp.quad_form(v, singular); cp.quad_form(v, laplacian)
cp.matrix_frac(v, P); cp.quad_over_lin(v[:3], v[3]); cp.quad_over_lin(M, 2); cp.quad_over_lin(c, v[0] + v[1])
cp.log_sum_exp(v); cp.log_sum_exp(M, axis=1, keepdims=True); cp.max(M); cp.max(M, axis=0); cp.cummax(v)
cp.cummax(M, axis=1); cp.sum_largest(v, 1); cp.sum_largest(M, 3); cp.sum_largest(M, 9); cp.sum_largest(M, 2.5)
cp.sum_largest(M, 8.25); cp.sum_largest(M, 2, axis=1); cp.cvar(v, 0.4)
cp.dotsort(v, [2, -1, 0.5]); cp.tv(v); cp.tv(M); cp.ptp(v); cp.std(v); cp.var(v); cp.inv_prod(v[:2])
cp.loggamma(v)
"""

CONCAVE = """
cp.log(v); cp.log1p(v); cp.sqrt(v); v**0.3; cp.entr(v); cp.minimum(v, c); cp.min(M); cp.min(M, axis=1)
cp.sum_smallest(M, 3); cp.geo_mean(v); cp.geo_mean(v, [1, 0, 2, 3]); cp.geo_mean(M, axis=0)
cp.harmonic_mean(v); cp.pnorm(v, 0.5); cp.quad_form(v, -P); cp.quad_form(v, -singular); cp.log_normcdf(v)
"""

NEITHER = """
cp.multiply(v, v[::-1]); M @ v; v[0] * v; c / v; cp.prod(v); cp.prod(M, axis=0); cp.cumprod(v); cp.xexp(v)
cp.quad_form(v, P - 3 * np.eye(4)); cp.quad_form(c, cp.diag(v)); cp.nlp.sin(v); cp.nlp.cos(v); cp.nlp.tan(v)
cp.nlp.sinh(v); cp.nlp.tanh(v); cp.nlp.asinh(v); cp.nlp.atanh(v / 9); cp.nlp.atan(v); cp.nlp.atan2(v, c)
cp.nlp.normcdf(v); (v[0] * A) @ v; cp.multiply(S, v[0]) @ v; (A / v[1] - M) @ v; c[:3] @ (v[0] * A + M)
cp.diag(v) @ A.T; M @ cp.diag(v); cp.diag(v) @ c; (M @ cp.diag(v)) @ v; c[:3] @ (M @ M.T)
"""


def listed(*tables):
    return [
        text.strip() for table in tables for line in table.split("\n") if line for text in line.split(";")
    ]


def applied(text, v, M):
    try:
        return eval(text, DATA | {"v": v, "M": M})
    except (AttributeError, TypeError, ValueError) as error:
        if tuple(map(int, cp.__version__.split(".")[:2])) >= (1, 10):
            raise
        pytest.skip(f"CVXPY {cp.__version__} lacks it: {error}")
