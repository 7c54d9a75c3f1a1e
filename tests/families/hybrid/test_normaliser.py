import hybrid_reference as reference
import numpy as np
import pytest
from scipy.special import gammaln, logsumexp
from tape_checks import traced

from pymc_simplex import FitWarning
from pymc_simplex.backend import arrays
from pymc_simplex.families.hybrid.numerics.density import Density, linear_places, statistics
from pymc_simplex.families.hybrid.numerics.kernels import Packed
from pymc_simplex.families.hybrid.numerics.normaliser import (
    integrate,
    integrate_each,
    log_normaliser,
)
from pymc_simplex.families.hybrid.numerics.proposals import nodes as hybrid_nodes


@pytest.mark.parametrize("at", range(8))
def test_reference_values_and_means(at):
    case = reference.COMPUTED[at]
    value, _, mean, _ = log_normaliser(*(np.array(case[k], float) for k in ("A", "b", "beta")))
    assert value == pytest.approx(case["log_c"], abs=1e-5 if len(mean) == 2 else 2e-3)
    np.testing.assert_allclose(mean, case["mean"], rtol=1e-4 if len(mean) == 2 else 5e-3)


@pytest.mark.parametrize("n_parts", [2, 3])
def test_random_parameters_agree_with_brute_force(n_parts):
    rng = np.random.default_rng(n_parts)
    for _ in range(60):
        A, b, beta = reference.random_parameters(rng, n_parts)
        u, shares, expected = reference.quadrature(A, b, beta)
        value, of_A, of_b, _ = log_normaliser(A, b, beta)
        assert value == pytest.approx(expected, abs=1e-5)
        np.testing.assert_allclose(of_b, shares @ u[:, :-1], atol=2e-5)
        np.testing.assert_allclose(of_A, (u[:, :-1].T * shares) @ u[:, :-1], atol=2e-5)


@pytest.mark.parametrize("n_parts", [4, 7, 10, 12])
def test_many_parts_are_within_the_error_that_is_reported(n_parts):
    rng = np.random.default_rng(n_parts)
    for _ in range(3):
        A, b, beta = reference.random_parameters(rng, 3, 100)
        beta = beta + n_parts / 4
        parameters, added, _ = reference.split(rng, A, b, beta, n_parts)
        found = integrate(Density(*parameters))
        expected = reference.quadrature(A, b, beta)[2] + added
        assert found.log_value == pytest.approx(expected, abs=max(2e-3, found.error))


def thin_ridge(alpha):
    """The second part is nearly a linear function of the first, and reaches zero before it."""
    across, along = np.array([5.0, -1.0]), np.array([1.0, 0.0])
    precision = np.outer(across, across) / 0.001**2 + np.outer(along, along) / 0.02**2
    return -precision / 2, precision @ [0.02, 0.08], np.array([0.0, alpha - 1, 5.0])


@pytest.mark.parametrize("alpha", [0.02, 0.2, 2.0])
@pytest.mark.parametrize("n_parts", [3, 4, 6])
def test_a_thin_ridge_that_runs_into_a_face(alpha, n_parts):
    A, b, beta = thin_ridge(alpha)
    u, shares, expected = reference.quadrature(A, b, beta, count=1500)
    # More parts share the last one's place, and leave the first two's distribution as it is.
    extra = np.full(n_parts - 2, (beta[2] + 1) / (n_parts - 2))
    wider = np.pad(A, (0, n_parts - 3)), np.pad(b, (0, n_parts - 3)), np.r_[beta[:2], extra - 1]
    expected += gammaln(extra).sum() - gammaln(extra.sum())
    found = integrate(Density(*wider), rough=True)
    assert found.log_value == pytest.approx(expected, abs=0.01)
    means = found.mean[linear_places(n_parts)][:2]
    np.testing.assert_allclose(means, shares @ u[:, :2], rtol=0.02)


def test_many_rough_integrals_warn_where_they_fall_short(monkeypatch):
    natural = np.array([Density(*thin_ridge(0.02)).natural] * 2)
    assert len(integrate_each(natural, 3)) == 2
    monkeypatch.setitem(hybrid_nodes._GRID_LADDERS, 3, (4, 9))
    with pytest.warns(FitWarning, match="their means and log-densities are rough"):
        integrate_each(natural, 3)


def test_every_vertex_of_a_convex_exponent_is_found():
    density = Density(np.array([[400.0, 200], [200, 400]]), np.array([-400.0, -400]), np.zeros(3))
    assert len(density.modes()) == 3
    expected = reference.quadrature(density.A, density.b, density.beta)[2]
    assert integrate(density).log_value == pytest.approx(expected, abs=1e-5)


def test_the_dirichlet_shortcut_matches_the_rule():
    beta = np.array([-0.7, 0.5, 2.0])
    exact, near = (integrate(Density(np.zeros((2, 2)), np.full(2, b), beta)) for b in (0.0, 1e-9))
    assert exact.log_value == pytest.approx(near.log_value, abs=1e-5)
    np.testing.assert_allclose(exact.mean, near.mean, atol=1e-4)


def test_a_rule_that_falls_short_warns(monkeypatch):
    monkeypatch.setattr(hybrid_nodes, "_SOBOL_LADDER", (128,))
    with pytest.warns(FitWarning, match="may be wrong by"):
        log_normaliser(reference.TABLE_9, np.zeros(4), np.array(reference.BETA))


def test_too_many_parts_are_refused():
    with pytest.raises(ValueError, match="at most 12 parts"):
        log_normaliser(-np.eye(12), np.zeros(12), np.zeros(13))


def test_the_natural_parameters_multiply_the_statistics():
    rng = np.random.default_rng(0)
    density, u = Density(*reference.random_parameters(rng, 5)), rng.dirichlet(np.ones(5), 7).T
    again = Density.of(density.natural, 5)
    np.testing.assert_allclose(
        density.natural @ statistics(u, np.log(u)), again.log_at(u, np.log(u))
    )


@pytest.mark.parametrize("size", [1, 4, 7])
def test_the_kernel_matches_numpy(size):
    rng = np.random.default_rng(size)
    groups = [(rng.normal(size=(size, n)) * 40, rng.normal(size=n)) for n in (1, 128, 700)]
    packed, x = Packed(groups), rng.normal(size=size)

    def expected(at):
        return np.array([logsumexp(at @ slopes + intercepts) for slopes, intercepts in groups])

    np.testing.assert_allclose(packed.log_sums(x), expected(x), atol=1e-10)
    gradient = traced(lambda at: arrays.total(packed.log_sums(at)), size).value_and_gradient(x)[1]
    steps = [(expected(x + h) - expected(x - h)).sum() / 2e-6 for h in 1e-6 * np.eye(size)]
    np.testing.assert_allclose(gradient, steps, atol=1e-5)
