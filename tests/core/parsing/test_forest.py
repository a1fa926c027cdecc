"""The trees of a .nl file, as values and as nodes of a graph."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from fbactr._core.graph import Graph, Op
from fbactr._core.parsing import Scanner, Segments, TextTokens
from fbactr._core.tape import Evaluator, Tape

# By code: the number of operands, and the operation.
OPERATIONS = {
    0: (2, np.add),
    1: (2, np.subtract),
    2: (2, np.multiply),
    6: (2, lambda a, b: max(a - b, 0)),
    11: (3, min),
    12: (3, max),
    15: (1, abs),
    16: (1, np.negative),
    41: (1, np.sin),
    54: (4, lambda *terms: sum(terms)),
    77: (1, np.square),
}


def forest_of(words, defined=0):
    """The forest of one objective over two variables."""
    header = SimpleNamespace(
        variable_count=2,
        row_count=0,
        objective_count=1,
        nonlinear_rows=0,
        defined_count=defined,
        nonzeros=(0, 0),
    )
    return Segments(TextTokens(Scanner("\n".join(["b", "3", "3", *words]))), header, 100, 100).forest


def random_tree(rng, point, depth):
    if depth == 0 or rng.random() < 0.1:
        leaf, number = rng.integers(3), float(rng.integers(-2, 3))
        return ([f"v{leaf}"], point[leaf]) if leaf < 2 else ([f"n{number}"], number)
    code = rng.choice(list(OPERATIONS))
    count, operation = OPERATIONS[code]
    words, values = zip(*(random_tree(rng, point, depth - 1) for _ in range(count)), strict=True)
    return [f"o{code}", *[str(count)] * (count > 2), *(word for own in words for word in own)], operation(
        *values
    )


@pytest.mark.parametrize("seed", range(40))
def test_a_tree_has_numpys_value_in_both_forms_and_in_a_copy(seed):
    rng = np.random.default_rng(seed)
    point = rng.uniform(-2, 2, 2)
    words, expected = random_tree(rng, point, 4)
    forest, graph = pickle.loads(pickle.dumps(forest_of(["O0 0", *words]))), Graph()
    inputs = graph.inputs(2)
    evaluator = Evaluator(Tape(graph, forest.lowered(graph, inputs), inputs))
    assert [*forest.values(point), *evaluator.values(point, point)] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("tree", ["o5 o15 v0 n2", "o76 v0 n2", "o77 o15 o15 v0", "o2 v0 v0"])
def test_a_square_is_smooth_however_it_is_written(tree):
    graph = Graph()
    (root,) = forest_of(["O0 0", *tree.split()]).lowered(graph, graph.inputs(2))
    op, arguments = graph.operation(root)
    assert (op, *arguments) == (Op.SQUARE, 0)


def test_a_defined_variable_is_lowered_once():
    doublings = [word for k in range(2, 202) for word in (f"V{k} 0 0", "o0", f"v{k - 1}", f"v{k - 1}")]
    forest, graph = forest_of([*doublings, "O0 0", "v201"], defined=200), Graph()
    forest.lowered(graph, graph.inputs(2))
    assert graph.size <= 202
    assert forest.values([0, 1]) == 2.0**200


def test_the_inputs_are_checked():
    forest = forest_of(["O0 0", "v1"])
    with pytest.raises(ValueError, match="2 inputs, not 3"):
        forest.values([1, 2, 3])
    with pytest.raises(IndexError):
        forest.lowered(Graph(), [0, 1])
