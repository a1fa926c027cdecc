"""The convexity proof: what it recognises, and that what it claims is true."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import sparse, special

from fbactr._core.convexity import Convexity, ConvexityProver
from fbactr._core.graph import Graph, Op

INF = np.inf
UNARY = {
    "square": np.square, "reciprocal": np.reciprocal, "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1,
    "log": np.log, "log1p": np.log1p, "sin": np.sin, "cos": np.cos, "tan": np.tan, "arcsin": np.arcsin,
    "arccos": np.arccos, "arctan": np.arctan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "arcsinh": np.arcsinh, "arccosh": np.arccosh, "arctanh": np.arctanh, "erf": special.erf,
    "erfc": special.erfc, "expit": special.expit, "abs": np.abs, "sign": np.sign,
}  # fmt: skip
BINARY = {"maximum": np.maximum, "logaddexp": np.logaddexp, "arctan2": np.arctan2}


class Scalar:
    """A node with arithmetic, so that one formula serves both the graph and NumPy."""

    def __init__(self, graph, node):
        self.graph, self.node = graph, int(node)

    def lift(self, other):
        return other.node if isinstance(other, Scalar) else self.graph.constant(other)

    def combine(self, weight, other, other_weight):
        return Scalar(self.graph, self.graph.add(self.node, weight, self.lift(other), other_weight))

    def __add__(self, other):
        return self.combine(1, other, 1)

    def __sub__(self, other):
        return self.combine(1, other, -1)

    def __rsub__(self, other):
        return self.combine(-1, other, 1)

    def __neg__(self):
        return self * -1

    def __mul__(self, other):
        return apply(Op.MULTIPLY, self, other)

    def __truediv__(self, other):
        return self * other**-1

    def __rtruediv__(self, other):
        return self**-1 * other

    def __pow__(self, other):
        return apply(Op.POWER, self, other)

    def __rpow__(self, other):
        return apply(Op.POWER, other, self)

    __radd__, __rmul__ = __add__, __mul__


def apply(op, *arguments):
    known = next(argument for argument in arguments if isinstance(argument, Scalar))
    return Scalar(known.graph, known.graph.apply(op, *map(known.lift, arguments)))


def build(formula, low=-INF, high=INF, rows=(), equalities=None):
    """A follower that owns y, z and w, after the leader's x and before the parameter p."""
    graph = Graph()
    names = {name: Scalar(graph, node) for name, node in zip("xyzwp", graph.inputs(5), strict=True)}
    names |= {name: partial(apply, Op[name.upper()]) for name in UNARY | BINARY}
    names["external"] = lambda a: Scalar(graph, graph.external(object(), [a.node]))
    objective, *nodes = (names["x"].lift(eval(text, names)) for text in (formula, *rows))
    equalities = equalities or [False] * len(rows)
    return Convexity(graph, objective, nodes, equalities, 1, 4, np.full(3, low), np.full(3, high))


def holds(convexity, x=1.0, p=1.0):
    return ConvexityProver(convexity).holds_at([x, np.nan, np.nan, np.nan, p])


@pytest.mark.parametrize(
    "formula",
    [
        "(x + y - 20)**4", "exp(x)*y**2 + x*y", "x**2*cosh(y - z)", "-log(y) - sqrt(1 - z**2)", "y**1.5",
        "maximum(abs(y), z**2)**3", "logaddexp(y, x*z)", "log1p(exp(x*y - z))", "2**(y**2)", "0.5**y",
        "log(exp(y) + 2*exp(z - w) + 3)", "sqrt((y - x)**2 + 3*z**2 + 1)", "(y**2 + z**2)**0.75",
        "y*log(y)", "y*(log(y/3) - 1)", "(1 - y)*log(1 - y)", "y*log(y + 1e-9)", "y*log1p(y)",
        "y**2 - 2*y*z + z**2", "y*(y + 3*z)/2 + z*(3*y + 10*z)/2", "(y + z)*(y + z + x)", "y**-0.5",
        "(y + z)**2 - y*z", "exp(y*y + y*z + z*z)", "sqrt(y*y + y*z + z*z + 1)", "-log(y*z - y*y - z*z + 1)",
        "(2 + exp(x))*y**2 + 3*y*z + 2*z**2 + exp(w)", "y**2 + sin(x)*y*z + z**2", "exp(y)*exp(z)",
        "1e-12*y**2 + 2*y*z + 1e12*z**2", "external(x)*y + z**2", "1/sqrt(y)", "-arccosh(y)",
        "(y**4 + 2*(z - x)**4 + 1)**0.25", "(abs(y)**3 + exp(z)**3 + x**2)**(1/3)", "sqrt(y**6 + z**6)",
    ],
)  # fmt: skip
def test_proves_on_the_whole_space(formula):
    assert build(formula).always


@pytest.mark.parametrize(
    "formula",
    [
        "y**3", "y*y*y", "y*(1 + 0.15*y**4)", "(y + z)*(1 + 2*((y + z)/3)**4)", "1/y", "y**-2", "y*exp(y)",
        "(y - z)**2/w", "(y**2 + z**2)/(1 + w)", "-y/(1 + y)", "sinh(y)", "-tanh(y)", "(y + z + w)**5",
        "(y**3 + z**3)**0.4",
    ],
)  # fmt: skip
def test_proves_only_for_nonnegative_variables(formula):
    assert build(formula, low=0).always
    assert not holds(build(formula))


@pytest.mark.parametrize(
    ("formula", "low", "high"),
    [
        ("-1e-9*y**2", -1, 1), ("1e9*z**2 - 1e-9*y**2", -1, 1), ("y*z", 0, 1), ("z**2 + 1e-200*y*z", -1, 1),
        ("y**2 - 2.0000000001*y*z + z**2", -1, 1), ("1/y", -1, 1), ("y**-2", -1, 1), ("1/y**2", -1, 1),
        ("-log(y**2 - 1)", -3, 3), ("(y**2 - 1)**1.5", -3, 3), ("(y**2 - 1)**2", -3, 3), ("sign(y)", 0, 1),
        ("sqrt(y**2 - 1)", 1, 3), ("sqrt(y**2 + z)", 0, 1), ("log(exp(y) - 1)", 1, 2), ("tan(y)", 0, 2),
        ("y*log(z)", 0, 1), ("(y + 1)*log(y)", 0, 2), ("external(y)", 0, 1), ("y**z", 0, 2),
        ("-sin(y)", 0, 4), ("sqrt(y*(y + 1))", 0, 1), ("y**2/z - w**2", 0, 1),
        ("external(x)*y**2", 0, 1), ("(y**4 + z**4)**0.24", 0, 1), ("(y**4 + z**2)**0.25", 0, 1),
        ("(y**4 - z**4 + 9)**0.25", 0, 1), ("(y**4 + z**4 - 1)**0.25", 1, 2), ("(y**4 + z)**0.25", 0, 1),
        ("((y**2 - 1)**4 + z**4)**0.25", -2, 2), ("(y**4 + z**4 - x)**0.25", 1, 2),
    ],
)  # fmt: skip
def test_refuses_what_may_be_nonconvex(formula, low, high):
    assert not holds(build(formula, low, high))


def test_refuses_a_concave_kink_on_a_bound():
    # The derivative of abs at 0 is taken as 0, which makes the maximum y = 0 a KKT point.
    assert not holds(build("-abs(y)", 0, 1))


@pytest.mark.parametrize(
    ("formula", "good", "bad"),
    [
        ("x*y**2", 0, -1e-300), ("y**2 + x*y*z + z**2", -2, 2.001), ("y*(y/(2*x + 2) + 50)", 3, -3),
        ("y**x", 4, 3), ("(x*y + z)*(y + z)", 1, 2), ("p*x*y**2 - y**2", 1, 0.5), ("x*y*z", 0, 1),
        ("x*y**2", 1, np.nan), ("log(x)*exp(y)", 2, -1),
    ],
)  # fmt: skip
def test_other_inputs_decide_at_their_values(formula, good, bad):
    convexity = build(formula)
    prover = ConvexityProver(convexity)
    assert not convexity.always
    assert [prover.holds_at([x, 0, 0, 0, 1]) for x in (good, bad, good)] == [True, False, True]


def test_inequalities_must_be_convex_and_equalities_affine():
    assert build("y", rows=["y**2 - x", "x*y - z", "1"], equalities=[False, True, False]).always
    assert not holds(build("y", rows=["1 - y**2"]))
    assert not holds(build("y", rows=["y**2 - 1"], equalities=[True]))


def test_affine_in_the_followers_own_variables_is_always_convex():
    assert build("sin(x)*(y + p*z) + x**2", rows=["x*y - 1"], equalities=[True]).always
    assert not build("y", rows=["y**2"], equalities=[True]).always
    assert not build("y", rows=["abs(z)"], equalities=[True]).always


def test_threads_share_a_proof():
    convexity = build("y**2 + x*y*z + 4*z**2")
    values = np.linspace(-8.05, 8.05, 200)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda x: holds(convexity, x), values)) == list(abs(values) <= 4)


def test_inconsistent_arguments_are_refused():
    graph = Graph()
    graph.inputs(2)
    with pytest.raises(IndexError, match="node 7"):
        Convexity(graph, 0, [7], [False], 1, 2, [0], [1])
    with pytest.raises(ValueError, match="differ in length"):
        Convexity(graph, 0, [1], [], 1, 2, [0], [1])
    with pytest.raises(ValueError, match="bounds"):
        Convexity(graph, 0, [], [], 0, 2, [0], [1])
    with pytest.raises(ValueError, match="no inputs"):
        Convexity(graph, 0, [], [], 2, 3, [0], [1])
    with pytest.raises(ValueError, match="expected 2 inputs"):
        ConvexityProver(Convexity(graph, 0, [], [], 1, 2, [0], [1])).holds_at([1])


def total(graph, nodes):
    return int(graph.sums([0, len(nodes)], nodes)[0])


def proves_form(matrix, more=None):
    """Whether y @ (matrix @ y) + more(graph, y) is proved convex."""
    matrix, graph = sparse.csr_matrix(matrix), Graph()
    size = matrix.shape[0]
    y = graph.inputs(size)
    product = graph.sums(matrix.indptr, y[matrix.indices], matrix.data)
    objective = total(graph, graph.apply(Op.MULTIPLY, y, product))
    if more:
        objective = graph.add(objective, 1, more(graph, y), 1)
    return Convexity(graph, objective, [], [], 0, size, np.full(size, -INF), np.full(size, INF)).always


def second_differences(size):
    return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size, size), format="csr")


@pytest.mark.parametrize(("size", "rank"), [(2, 1), (5, 2), (30, 29), (300, 100), (300, 300)])
def test_semidefiniteness_does_not_depend_on_scaling(size, rank):
    random = np.random.default_rng(size)
    factor, scales = random.normal(size=(size, rank)), 10 ** random.uniform(-6, 6, size)
    matrix, skew = factor @ factor.T, np.triu(random.normal(size=(size, size)))
    indefinite = matrix - (np.linalg.eigvalsh(matrix)[0] + 1e-8) * np.eye(size)
    assert proves_form(matrix * np.outer(scales, scales))
    assert proves_form((matrix + 1e-9 * np.eye(size) + skew - skew.T) * np.outer(scales, scales))
    assert not proves_form(indefinite * np.outer(scales, scales))


def test_large_dominant_matrix_with_other_convex_terms():
    def more(graph, y):
        quartic = total(graph, graph.apply(Op.POWER, y, graph.constant(4)))
        return graph.add(quartic, 1, graph.apply(Op.SQUARE, total(graph, y)), 1)

    assert proves_form(second_differences(100_000), more)


def test_large_shuffled_matrix_is_factorised_sparsely():
    side = 100
    laplacian = sparse.kronsum(second_differences(side), second_differences(side))
    order = np.random.default_rng(0).permutation(side**2)
    matrix = (laplacian @ laplacian).tocsr()[order][:, order]
    lowest = (4 - 4 * np.cos(np.pi / (side + 1))) ** 2
    assert proves_form(matrix - 0.99 * lowest * sparse.identity(side**2))
    assert not proves_form(matrix - 1.01 * lowest * sparse.identity(side**2))


def test_product_of_long_forms_is_not_multiplied_out():
    def cournot(graph, y):
        supply = total(graph, y)
        return graph.apply(Op.MULTIPLY, supply, graph.add(supply, 2, graph.constant(-10), 1))

    assert proves_form(second_differences(50_000), cournot)


def test_shared_sums_are_opened_once():
    def doubling(graph, y):
        a, b = map(int, y)
        for _ in range(200):
            a, b = graph.add(a, 0.6, b, 0.8), graph.add(a, -0.8, b, 0.6)
        return graph.apply(Op.MULTIPLY, a, b)

    assert proves_form(0.51 * np.eye(2), doubling)
    assert not proves_form(0.49 * np.eye(2), doubling)


def random_formula(random, depth, variables):
    def part():
        return random_formula(random, depth - 1 - random.integers(2), variables)

    def pick(options):
        return options[random.integers(len(options))]

    number, name = pick(["-2", "-1", "0.5", "1", "3", "x", "p"]), pick(variables)
    if depth <= 0:
        other = pick(variables)
        return pick([name, name, f"({number}*{name})", f"({name} + {number})", f"({name} - {other}/2)"])
    return pick([
        lambda: f"{pick(list(UNARY))}({part()})",
        lambda: f"{pick(['exp', 'log', 'log1p', 'sqrt', 'square', 'abs', 'reciprocal'])}({part()})",
        lambda: f"{pick(list(BINARY))}({part()}, {part()})",
        lambda: f"({part()}**{pick(['-3', '-2', '-0.5', '0.3', '1.5', '2', '3', '4', 'x', name])})",
        lambda: f"({pick(['0.5', '2', 'x'])}**{part()})",
        lambda: f"({number}*{part()})",
        lambda: f"({part()} + {number})",
        lambda: f"({part()} {pick('+-')} {part()})",
        lambda: f"({part()} {pick('**/')} {part()})",
        lambda: f"({part()}*{pick(['log', 'log1p', 'reciprocal'])}({part()}))",
        lambda: f"({part()}**2 + {part()}**2 + {number}*{part()}*{part()})",
    ])()  # fmt: skip


@pytest.mark.parametrize("seed", range(2))
def test_proved_formulas_are_convex_on_a_convex_domain(seed):
    random, proved = np.random.default_rng(seed), 0
    for _ in range(1500):
        formula = random_formula(random, random.integers(1, 4), "yzw"[: random.integers(1, 4)])
        low, high = np.sort(random.choice([-INF, -4, -1, -0.5, 0, 0.5, 1, 2, 5, INF], 2, replace=False))
        x, p = random.choice([-2, -0.5, 0, 0.5, 1, 2, 3], 2)
        if not holds(build(formula, low, high), x, p):
            continue
        proved += 1
        # On a binary grid, sums are exact and cannot be rounded out of a function's domain.
        a, b = np.round(random.uniform(max(low, -6), min(high, 7), (2, 3, 300)) * 4096) / 4096
        with np.errstate(all="ignore"):
            left, middle, right = (
                eval(formula, UNARY | BINARY | dict(zip("xpyzw", (x, p, *point), strict=True)))
                for point in (a, (a + b) / 2, b)
            )
            slack = 1e-9 * (1 + abs(left) + abs(right))
            above = ~(middle <= left / 2 + right / 2 + slack)
        assert not np.any(above & np.isfinite(left) & np.isfinite(right)), (formula, low, high, x, p)
    assert proved > 200
