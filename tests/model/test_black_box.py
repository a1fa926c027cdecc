"""External functions: their values, their derivatives by differences, and their errors."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fbactr._model import Level, ModelError, Problem, Variable, external
from fbactr._model.lowering import lower

RATES = np.array([0.5, -1.5, 2.0])
POINT = np.array([0.3, 0.7, -0.2])


def growth(v):
    return np.exp(RATES @ v)


def growth_jacobian(v):
    return growth(v) * RATES


def growth_hessian(v):
    return growth(v) * np.outer(RATES, RATES)


def output(function, **options):
    return external(function, **options)._outputs()[0]


def test_a_wrapper_gives_expressions_on_expressions_and_numbers_on_numbers(assert_computes):
    x = Variable(3)
    products = external(lambda v: np.outer(v[:2], v), shape=(2, 3))
    assert_computes(
        products(2 * x) + external(growth)([x[0], 1, x[2]]), {x: [4, 2, 0]}, np.exp(0.5) + products([8, 4, 0])
    )
    assert_computes(external(lambda v: v**2)(x[0]), {x: 3}, 9)
    assert products([1, 2, 3]).tolist() == [[1, 2, 3], [2, 4, 6]]


@pytest.mark.parametrize(
    ("supplied", "tolerances"),
    [
        ({}, (1e-11, 1e-8, 1e-6)),
        ({"jacobian": growth_jacobian}, (0, 1e-11, 1e-8)),
        ({"hessian": growth_hessian}, (1e-11, 0, 1e-11)),
        ({"jacobian": growth_jacobian, "hessian": growth_hessian}, (0, 0, 1e-11)),
    ],
)
def test_missing_derivatives_are_differenced_accurately(supplied, tolerances):
    function = output(growth, **supplied)
    np.testing.assert_allclose(function.gradient(POINT), growth_jacobian(POINT), rtol=tolerances[0])
    np.testing.assert_allclose(function.hessian(POINT), growth_hessian(POINT), rtol=tolerances[1])
    derivative = function.partial(1)
    assert derivative.value(POINT) == function.gradient(POINT)[1]
    np.testing.assert_array_equal(derivative.gradient(POINT), function.hessian(POINT)[1])
    np.testing.assert_allclose(
        derivative.hessian(POINT), RATES[1] * growth_hessian(POINT), rtol=tolerances[2]
    )


@pytest.mark.parametrize("at", [1e-6, 1e-3, 1.0, 1e6])
def test_steps_adapt_to_the_scale_and_the_domain(at):
    function, point = output(np.log), np.array([at])
    np.testing.assert_allclose(function.gradient(point), 1 / at, rtol=1e-7)
    np.testing.assert_allclose(function.hessian(point), -1 / at**2, rtol=1e-5)


@pytest.mark.parametrize("side", [1, -1])
def test_differences_are_one_sided_at_the_edge_of_the_domain(side):
    function = output(lambda v: growth(v) if side * (v[0] - POINT[0]) >= 0 else np.nan)
    np.testing.assert_allclose(function.gradient(POINT), growth_jacobian(POINT), rtol=1e-9)
    np.testing.assert_allclose(function.hessian(POINT), growth_hessian(POINT), rtol=1e-6)
    assert np.isnan(function.gradient(POINT - side)).all()


def test_a_noisy_function_is_not_differenced_in_its_noise():
    function = output(lambda v: np.float32(growth(v)))
    for point in np.random.default_rng(0).uniform(-1, 1, (30, 3)):
        np.testing.assert_allclose(function.gradient(point), growth_jacobian(point), rtol=5e-3)


def test_outputs_share_one_call_at_a_point():
    calls = []
    outputs = external(lambda v: calls.append(v) or 2 * v, shape=3)._outputs()
    assert [function.value(POINT.copy()) for function in outputs] == (2 * POINT).tolist()
    assert len(calls) == 1
    np.testing.assert_allclose([function.gradient(POINT) for function in outputs], 2 * np.eye(3), atol=1e-11)
    assert len(calls) <= 2 + 4 * 3


def test_a_model_can_forget_values_after_the_function_changes(evaluate):
    x, settings = Variable(), {"gain": 2}
    model = lower(Problem(Level(x, minimize=external(lambda v: settings["gain"] * v[0])(x))))
    assert evaluate(model.graph, model.leader.objective, [3]) == 6
    settings["gain"] = 5
    model.forget_external_values()
    assert evaluate(model.graph, model.leader.objective, [3]) == 15


def test_threads_do_not_see_each_others_points():
    function = output(growth)
    points = np.random.default_rng(1).normal(size=(200, 3))
    with ThreadPoolExecutor(4) as pool:
        gradients = list(pool.map(function.gradient, points))
    np.testing.assert_allclose(gradients, list(map(growth_jacobian, points)), rtol=1e-9)


def test_a_function_may_change_its_argument_and_reuse_its_result():
    result = np.zeros(1)

    def careless(v):
        result[0] = growth(v)
        v[:] = 0
        return result

    np.testing.assert_allclose(output(careless).gradient(POINT), growth_jacobian(POINT), rtol=1e-11)


def test_the_users_exception_passes_untouched():
    error = ValueError("the simulator diverged")

    def failing(v):
        raise error

    with pytest.raises(ValueError, match="diverged") as caught:
        output(failing).hessian(POINT)
    assert caught.value is error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"function": growth_jacobian}, r"growth_jacobian returned shape \(3,\) instead of \(\).*shape="),
        ({"function": growth, "jacobian": growth_hessian}, r"jacobian of growth returned shape \(3, 3\)"),
        ({"function": lambda v: None}, "must return real numbers, not None"),
        ({"function": lambda v: 1j}, "must return real numbers"),
    ],
)
def test_wrong_results_are_refused(options, message):
    with pytest.raises(ModelError, match=message):
        output(**options).gradient(POINT)


def test_wrong_arguments_are_refused():
    with pytest.raises(TypeError, match="must be callable"):
        external(growth, jacobian=RATES)
    with pytest.raises(ModelError, match="takes a vector, but M"):
        external(growth)(Variable((2, 2), name="M"))


def test_checking_derivatives_finds_the_wrong_entry():
    errors = external(growth, jacobian=growth_jacobian, hessian=growth_hessian).check_derivatives(POINT)
    assert list(errors) == ["jacobian", "hessian"]
    assert max(errors.values()) < 1e-9
    with pytest.raises(ModelError, match=r"jacobian of growth gives .* at entry \[2\]"):
        external(growth, jacobian=lambda v: growth_jacobian(v) * [1, 1, 1.01]).check_derivatives(POINT)
