import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from tape_checks import traced

from pymc_simplex.backend import arrays as ops
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.inference.lbfgs import lbfgs

quick = settings(max_examples=60, derandomize=True, deadline=None)
logs = st.floats(-25, 35)


def at(function, *point):
    return traced(function, len(point)).value_and_gradient(np.array(point))


@quick
@given(logs, logs)
def test_the_rising_factorial_keeps_its_precision(log_a, log_h):
    a, h = np.exp(log_a), np.exp(log_h)
    value, slopes = at(lambda x: ops.log_rising(x[0], x[1]), a, h)
    with mpmath.workdps(60):
        top = mpmath.mpf(a) + h
        expected = [
            mpmath.loggamma(top) - mpmath.loggamma(a),
            mpmath.psi(0, top) - mpmath.psi(0, a),
        ]
        expected = [*map(float, expected), float(mpmath.psi(0, top))]
    assert [value, *slopes] == pytest.approx(expected, rel=1e-11, abs=1e-13 * max(1, 1 / a))


@quick
@given(st.floats(-600, 600))
def test_the_elementary_functions(z):
    x = np.exp(z)
    assert at(lambda v: ops.exp(v[0]), z)[0] == pytest.approx(x, rel=1e-14)
    assert at(lambda v: ops.log(v[0]), x)[0] == pytest.approx(np.log(x), rel=1e-14, abs=1e-16)
    assert at(lambda v: ops.log1p(v[0]), x)[0] == pytest.approx(np.log1p(x), rel=1e-14)
    value, (slope,) = at(lambda v: ops.lgamma(v[0]), x)
    assert (value, slope) == pytest.approx(
        (special.gammaln(x), special.psi(x)), rel=1e-13, abs=1e-13
    )


@quick
@given(st.floats(-3, 7), st.floats(-3, 7), st.floats(0.001, 0.999))
def test_the_incomplete_functions(log_a, log_b, x):
    a, b = np.exp(log_a), np.exp(log_b)
    with mpmath.workdps(40):
        gamma = float(mpmath.log(mpmath.gammainc(a, 0, b, regularized=True)))
    assert at(lambda v: ops.log_gamma_cdf(v[0], v[1]), a, b)[0] == pytest.approx(gamma, 1e-9, 1e-10)
    if special.betainc(a, b, x) > 1e-250:
        found = at(lambda v: ops.log_beta_cdf(v[0], v[1], x), a, b)[0]
        assert found == pytest.approx(np.log(special.betainc(a, b, x)), 1e-9, 1e-10)


@pytest.mark.parametrize("a", [0.01, 0.5, 1.0, 3.0, 47.3, 2000.0])
@pytest.mark.parametrize("ratio", [1e-3, 0.5, 0.999, 1.0, 1.2, 10.0, 1e4])
def test_the_upper_gamma_tail_and_its_gradient(a, ratio):
    def exact(a, x):
        return mpmath.log(mpmath.gammainc(a, x, mpmath.inf, regularized=True))

    x = ratio * (a + 1)  # The method changes at a + 1.
    with mpmath.workdps(30):
        expected = [float(mpmath.diff(exact, (a, x), order)) for order in [(0, 0), (1, 0), (0, 1)]]
    value, slopes = at(lambda v: ops.log_gamma_sf(v[0], v[1]), a, x)
    assert [value, *slopes] == pytest.approx(expected, 1e-9, 1e-10)


def tangle(x):
    matrix = ops.reshape(x[:6], (2, 3))
    doubled = ops.multiply(matrix, 2.0)
    shares = ops.exp(ops.subtract(doubled, ops.logsumexp(doubled)[:, None]))
    mixed = ops.divide(ops.dot(matrix[:, None], shares[None]), ops.add(1.0, ops.exp(x[6])))
    least = ops.sqrt(ops.smallest(ops.named("softplus", x)))
    repeated = ops.total(ops.subtract(3.0, x[[0, 0, 2]]))
    return ops.add(ops.total(ops.logsumexp(mixed)), ops.negative(least), repeated)


def plain_tangle(x):
    matrix = x[:6].reshape(2, 3)
    mixed = matrix @ special.softmax(2 * matrix, axis=1).T / (1 + np.exp(x[6]))
    least = np.sqrt(np.logaddexp(0, x).min())
    return special.logsumexp(mixed, axis=1).sum() - least + (3 - x[[0, 0, 2]]).sum()


def test_a_traced_function_has_its_plain_values_and_gradient():
    program, points = traced(tangle, 7), np.random.default_rng(0).normal(size=(200, 7))
    np.testing.assert_allclose(
        program(points), [plain_tangle(point) for point in points], rtol=1e-13
    )
    for point, (_, slopes) in zip(
        points[:9], in_threads(program.value_and_gradient, points), strict=False
    ):
        expected = [
            (plain_tangle(point + h) - plain_tangle(point - h)) / 2e-6 for h in 1e-6 * np.eye(7)
        ]
        np.testing.assert_allclose(slopes, expected, atol=1e-7)


def test_a_point_with_no_finite_value_is_impossible():
    assert at(lambda x: ops.log(x[0]), -1.0)[0] == -np.inf


def test_lbfgs_reaches_the_end_of_a_curved_valley():
    def banana(x):
        bend, offset = ops.subtract(x[1:], ops.power(x[:-1], 2.0)), ops.subtract(1.0, x)
        return ops.subtract(ops.multiply(-100.0, ops.dot(bend, bend)), ops.dot(offset, offset))

    logp, point = lbfgs(traced(banana, 6), np.zeros(6), 1e-14)
    assert logp > -1e-10
    np.testing.assert_allclose(point, 1, atol=1e-4)
