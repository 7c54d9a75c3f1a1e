"""The tape against PyTensor, on the same graphs."""

# ruff: noqa: SIM905

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from distribution_checks import uncompiled
from hypothesis import given, settings
from hypothesis import strategies as st
from pymc.distributions.dist_math import check_parameters
from pytensor.compile.builders import OpFromGraph

from pymc_simplex.backend import rules
from pymc_simplex.backend.compiled import CompiledDensity
from pymc_simplex.backend.evaluation import Function, computed, density_of
from pymc_simplex.backend.program import Program

DATA = np.array([[0.0, 1.0, -2.0], [0.5, 0.0, 3.0], [1.0, 1.0, 0.25]])


def unit(x):
    return 0.1 + 0.8 * pt.sigmoid(x)


def positive(x):
    return 0.5 + 3 * pt.sigmoid(x)


def definite(x):
    return pt.tanh(x) @ pt.tanh(x).T + np.eye(3)


def lower(x):
    return pt.tril(pt.tanh(x), -1) + pt.diag(positive(x[0]))


def wrapped(x, y):
    a, b = x.type(), y.type()
    return OpFromGraph([a, b], [pt.sin(a) * b])(x, y)


# Each takes two 3 x 3 matrices to a third, and keeps its arguments inside the functions' domains.
STEPS = {
    **{
        name: lambda x, y, name=name: getattr(pt, name)(pt.tanh(x) - 0.1)
        for name in "abs sign floor ceil sigmoid softplus expm1 exp exp2 erf erfc erfcx sin cos "
        "tan arctan sinh cosh tanh arcsinh neg sqr identity".split()
    },
    **{
        name: lambda x, y, name=name: getattr(pt, name)(unit(x))
        for name in "log log2 log10 log1p sqrt reciprocal gammaln arctanh erfinv erfcinv".split()
    },
    **{
        name: lambda x, y, name=name: getattr(pt, name)(x, y[0] + 0.01)
        for name in "add sub mul minimum maximum second logaddexp".split()
    },
    **{
        name: lambda x, y, name=name: pt.switch(getattr(pt, name)(x, y.T + 0.01), x, y * DATA)
        for name in "lt le gt ge eq neq".split()
    },
    "truediv": lambda x, y: x / positive(y),
    "pow": lambda x, y: positive(x) ** pt.tanh(y) + x**2 + pt.tanh(y) ** 3,
    "log1mexp": lambda x, y: pt.log1mexp(-positive(x)),
    "gammainc": lambda x, y: pt.gammainc(DATA**2 + 1, positive(y)),
    "gammaincc": lambda x, y: pt.gammaincc(DATA**2 + 1, positive(y)),
    "betainc": lambda x, y: pt.betainc(DATA**2 + 1, 2.5, unit(y)),
    "clip": lambda x, y: pt.clip(x, -0.31, positive(y)),
    "switch": lambda x, y: pt.switch(DATA > 0, x, y),
    "isnan": lambda x, y: x * ~pt.isnan(y) + ((x > 0.01) ^ (y > 0.01)),
    "isinf": lambda x, y: pt.switch(pt.isinf(y) | ((x > 0.01) & (DATA > 0)), x, y),
    "negative_gammaln": lambda x, y: pt.gammaln(-1 - unit(x)),
    "all_any": lambda x, y: x * pt.all(y > -1.01, axis=0) + pt.any(x > 0.51, axis=1)[:, None],
    "sum": lambda x, y: x.sum(0) + y.mean(1, keepdims=True) + pt.tanh(x).sum(),
    "product": lambda x, y: pt.tanh(x).prod(0) + y,
    "extremes": lambda x, y: (x + DATA / 7).max(1, keepdims=True) - (y + DATA.T / 9).min(0),
    "cumulative": lambda x, y: x.cumsum(0) + unit(y).cumprod(1),
    "softmax": lambda x, y: pt.special.softmax(x, axis=0) + pt.special.log_softmax(y, axis=-1),
    "logsumexp": lambda x, y: pt.logsumexp(x, 1, keepdims=True) + pt.log(1 - pt.sigmoid(unit(y))),
    "index": lambda x, y: x[[2, 0, 0]] + y[::-1, 1:2] + x[[0, 1, 1], [2, 2, 0]],
    "reshape": lambda x, y: x.T.reshape((9,))[::-1].reshape((3, 3)) + pt.diagonal(y),
    "join": lambda x, y: pt.concatenate([x[:1], y[1:]]) + pt.stack([x[0, 0], 1.0, y[1, 2]]),
    "split": lambda x, y: pt.concatenate(pt.split(x, [1, 2], n_splits=2)[::-1]),
    "set": lambda x, y: x[1].set(y[0])[[0, 2], [1, 1]].set(y[2, :2]),
    "increment": lambda x, y: x[:, 1:].inc(y[:, :2])[np.array([2, 0])].inc(y[1]),
    "data": lambda x, y: pt.dot(DATA, x) + y * DATA + pt.dot(x, DATA[0]),
    "matmul": lambda x, y: pt.tanh(x) @ y + (pt.stack([x, y]) @ DATA)[1],
    "cholesky": lambda x, y: pt.linalg.cholesky(definite(x)),
    "cholesky_of_a_product": lambda x, y: pt.linalg.cholesky((root := -lower(x)) @ root.T),
    "upper_cholesky": lambda x, y: pt.linalg.cholesky(definite(x), lower=False),
    "solve": lambda x, y: pt.linalg.solve_triangular(lower(x), y, lower=True),
    "solve_upper": lambda x, y: pt.linalg.solve_triangular(lower(x).T, y[0], lower=False) + y,
    "disconnected": lambda x, y: x * pytensor.gradient.disconnected_grad(pt.tanh(y)),
    "op_from_graph": wrapped,
}


def assert_agrees(steps, seed):
    point = pt.tensor(shape=(18,))
    made = [point[:9].reshape((3, 3)), point[9:].reshape((3, 3))]
    for name, first, second in steps:
        step = STEPS[name](made[-1 - first % len(made)], made[second % len(made)])
        made.append(pt.specify_shape(pt.broadcast_to(step, (3, 3)), (3, 3)))
    result = made[-1] * (DATA + 0.5) + made[-2] - made[0] * 0.1
    at = np.random.default_rng(seed).normal(size=18)
    with uncompiled():
        outputs = [result, pytensor.grad(result.sum(), point)]
        expected, slope = pytensor.function([point], outputs)(at)
    program = density_of(point, result, {})
    assert isinstance(program, Program)
    value, gradient = program.value_and_gradient(at)
    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(value, expected.sum(), **close)
    np.testing.assert_allclose(gradient, slope, **close)
    np.testing.assert_allclose(
        Function({"z": point}, {"y": result})({"z": at})["y"], expected, **close
    )
    constant = computed(lambda z: pytensor.graph.graph_replace(result, {point: z}), at)
    np.testing.assert_allclose(constant, expected, **close)


def test_every_elementwise_rule_has_a_step():
    assert set(rules.ELEMENTWISE) <= set(STEPS)


@pytest.mark.parametrize("name", STEPS)
def test_each_operation_alone(name):
    assert_agrees([(name, 1, 1)], 0)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from(list(STEPS)), st.integers(0, 1), st.integers(0, 9)),
        min_size=3,
        max_size=6,
    ),
    st.integers(0, 1000),
)
def test_random_graphs(steps, seed):
    assert_agrees(steps, seed)


@pytest.mark.parametrize("shape", [(20,), (20, 3)])
def test_a_large_constant_matrix_is_multiplied_whole(shape):
    rng = np.random.default_rng(0)
    matrix = np.tile(rng.normal(size=(30, 20)), (2, 1))
    start = rng.normal(size=shape)
    point = pt.tensor(shape=(start.size,))
    product = pt.dot(matrix, pt.sin(point).reshape(shape))[5:]
    density = density_of(point, pt.sqr(product).sum(), {})
    value, gradient = density.value_and_gradient(start.ravel())
    expected = matrix[5:] @ np.sin(start)
    assert density._edges.size < matrix.size / 2
    assert value == pytest.approx((expected**2).sum())
    np.testing.assert_allclose(gradient, (2 * matrix[5:].T @ expected * np.cos(start)).ravel())


def at(function, *values, **options):
    point = pt.tensor(shape=(len(values),))
    return density_of(point, function(point), {}, **options).value_and_gradient(np.array(values))


def test_a_failed_parameter_check_gives_minus_infinity_where_it_stands():
    def checked(z):
        return check_parameters(z[0] * z[1], z[0] > 0)

    assert at(checked, 2.0, 3.0)[0] == 6
    assert at(checked, -2.0, 3.0)[0] == -np.inf
    assert at(checked, -2.0, 3.0, check_bounds=False)[0] == -6
    value, gradient = at(lambda z: pt.logaddexp(checked(z), z[1]), -2.0, 3.0)
    assert (value, *gradient) == (3, 0, 1)


def test_an_unused_branch_reaches_neither_the_value_nor_the_gradient():
    value, gradient = at(lambda z: pt.switch(z > 0, pt.sqrt(z) * pt.log(z), 3 * z), -2.0)
    assert (value, *gradient) == (-6, 3)


@pytest.mark.parametrize(
    ("function", "point", "expected"),
    [
        (lambda z: pt.log(pt.exp(z).sum()), (-2000.0, -2000.0), np.log(2) - 2000),
        (lambda z: pt.log(pt.exp(z[0]) + pt.exp(z[1])), (900.0, 0.0), 900),
        (lambda z: pt.log(pt.special.softmax(z, axis=0))[0], (-900.0, 0.0), -900),
        (lambda z: pt.log1p(pt.exp(z)), (900.0,), 900),
        (lambda z: pt.log(pt.sigmoid(z)), (-900.0,), -900),
        (lambda z: pm.logp(pm.Bernoulli.dist(logit_p=z), 0), (90.0,), -90),
        (lambda z: pt.log(pt.erfc(z)), (40.0,), -1604.2615566532736),
    ],
)
def test_logarithms_are_as_stable_as_after_pytensors_rewrites(function, point, expected):
    assert at(function, *point)[0] == pytest.approx(expected, rel=1e-12)


def test_a_sum_over_data_costs_the_same_for_any_number_of_rows():
    point = pt.tensor(shape=(3,))
    rows = [np.random.default_rng(0).random((count, 3)) for count in (5, 5000)]
    few, many = (density_of(point, (x * pt.exp(point)).sum(-1) - point.max(), {}) for x in rows)
    assert few.cost == many.cost
    assert many(np.zeros(3)) == pytest.approx(rows[1].sum())


def test_a_deep_graph_needs_no_deep_stack():
    def chain(z):
        for _ in range(1500):
            z = z + 1.0
        return z

    assert at(chain, 1.0)[0] == 1501


@pytest.mark.slow
def test_a_graph_that_the_tape_cannot_read_is_compiled_and_named():
    point, reasons = pt.tensor(shape=(2,)), []
    logp = check_parameters(pt.sort(point)[0] * 3, point > 0)
    density = density_of(point, logp, {}, on_fallback=reasons.append)
    assert isinstance(density, CompiledDensity)
    assert reasons == ["SortOp"]
    value, gradient = density.value_and_gradient(np.array([5.0, 2.0]))
    assert (value, *gradient) == (6, 0, 3)
    assert density.value_and_gradient(np.array([5.0, -2.0]))[0] == -np.inf
