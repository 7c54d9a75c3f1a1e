import itertools

import mixture_reference
import numpy as np
import pytest
from scipy import integrate, stats

import pymc_simplex as pms

P = np.array([[2, 1, 0, 1], [1, 3, 1, 0], [0, 1, 2, 2], [1, 0, 2, 3]]) / 20
CASES = {
    "fd": {"alpha": [2, 3, 4, 5], "p": [0.1, 0.2, 0.3, 0.4], "tau": 6},
    "efd": {"alpha": [2, 3, 4, 5], "p": [0.1, 0.2, 0.3, 0.4], "tau": [9, 1, 4, 12]},
    "dfd": {"alpha": [2, 3, 4, 5], "p": P, "tau": 6},
    "edfd": {"alpha": [2, 3, 4, 5], "p": P, "tau": [9, 1, 4, 12]},
}
every_family = pytest.mark.parametrize("name", CASES)


def sample(name, size=200_000, basis=False):
    """Drawn as the thesis defines the family: Gammas, with more added to random parts."""
    rng, case = np.random.default_rng(0), CASES[name]
    p, tau = np.asarray(case["p"]), np.broadcast_to(case["tau"], 4)
    amounts = rng.gamma(case["alpha"], size=(size, 4))
    for part in np.unravel_index(rng.choice(p.size, size, p=p.ravel()), p.shape):
        amounts[np.arange(size), part] += rng.gamma(tau[part])
    return amounts if basis else amounts / amounts.sum(1, keepdims=True)


def assert_mean(values, expected):
    error = values.std(0) / np.sqrt(len(values))
    assert np.all(abs(values.mean(0) - np.asarray(expected)) < 4.5 * error)


@pytest.mark.parametrize(
    ("alpha", "tau", "expected"),
    [
        ([15, 15, 15], [20, 20, 20], [34.666] * 3),
        ([10, 40, 80], [5, 30, 25], [14.801, 6.176, 23.627]),
        ([5, 30, 70], [10, 25, 15], [25.180, 14.400, 17.472]),
    ],
)
def test_the_printed_separations(alpha, tau, expected):
    found = pms.properties("efd", alpha=alpha, tau=tau, p=[1 / 3] * 3).separation().values
    np.testing.assert_allclose(found[np.triu_indices(3, 1)], expected, atol=6e-4)


@pytest.mark.parametrize(
    ("n", "expected"),
    [
        (50, [0.296, -0.849, -0.756]),
        (500, [0.410, -0.885, -0.788]),
        (None, [0.426, -0.889, -0.793]),
    ],
)
def test_the_printed_correlations(n, expected):
    law = pms.properties("efdm", alpha=[4, 6, 19], tau=[5, 1, 42], p=[0.23, 0.12, 0.65], n=n)
    np.testing.assert_allclose(law.correlation().values[np.triu_indices(3, 1)], expected, atol=6e-4)


@every_family
@pytest.mark.parametrize("n", [None, 9])
def test_moments_and_density_against_scipy(name, n):
    law = pms.properties(name + "m" * bool(n), **CASES[name], n=n)
    mean, covariance = mixture_reference.moments(**CASES[name], n=n)
    np.testing.assert_allclose(law.mean(), mean)
    np.testing.assert_allclose(law.covariance(), covariance)
    np.testing.assert_allclose(law.cluster_weights().values @ law.cluster_means().values, mean)
    rows = law.draw(20_000, random_seed=1).values
    assert_mean(rows, mean)
    expected = [mixture_reference.logp(row, **CASES[name], n=n) for row in rows[:3]]
    np.testing.assert_allclose(law.log_density(rows[:3]), expected)
    assert law.log_density(2 * rows[0]) == -np.inf


@every_family
def test_derived_distributions_against_simulation(name):
    law, x = pms.properties(name, **CASES[name]), sample(name)
    assert_mean(x[:, 0] ** 2 * x[:, 2] ** 0.5, law.moment({"x1": 2, "x3": 0.5}))
    joined = law.amalgamation({"ends": ["x1", "x4"]})
    assert joined.parts == ("ends", "x2", "x3")
    assert_mean((x[:, 0] + x[:, 3]) ** 2 * x[:, 1], joined.moment([2, 1, 0]))
    assert_mean(x[:, 1] ** 3, law.marginal("x2").moment([3, 0]))
    closed = x[:, [3, 0]] / x[:, [3, 0]].sum(1, keepdims=True)
    assert_mean(closed[:, 0] ** 2, law.subcomposition(["x4", "x1"]).moment([2, 0]))
    near = x[abs(x[:, 0] - 0.25) < 0.004]
    assert_mean(near[:, 1:], law.conditional_mean({"x1": 0.25}))


@every_family
def test_the_basis_against_simulation(name):
    law, y = pms.properties(name, **CASES[name]), sample(name, basis=True)
    centred = y - law.basis_mean().values
    assert_mean(centred, 0)
    assert_mean(centred[:, :, None] * centred[:, None], law.basis_covariance())
    assert_mean(y[:, 0] ** 2 * y[:, 1], law.basis_moment([2, 1, 0, 0]))
    assert stats.ks_2samp(law.basis_draw(5000, random_seed=1).sum("part"), y.sum(1)).pvalue > 1e-3


def test_a_conditional_density_is_a_slice_of_the_joint():
    def joint(t):
        return np.exp(mixture_reference.logp([0.1, 0.3, 0.6 * t, 0.6 * (1 - t)], **CASES["edfd"]))

    found = pms.properties("edfd", **CASES["edfd"]).conditional({"x2": 0.3, "x1": 0.1})
    expected = joint(0.35) / integrate.quad(joint, 0, 1)[0]
    assert np.exp(found.log_density([0.35, 0.65])).item() == pytest.approx(expected)


def test_counts_against_the_whole_support():
    rows = np.array([r for r in itertools.product(range(7), repeat=4) if sum(r) == 6])
    mass = np.exp([mixture_reference.logp(row, **CASES["efd"], n=6) for row in rows])
    law = pms.properties("efdm", **CASES["efd"], n=6)
    assert law.moment([3, 0, 2, 0]).item() == pytest.approx(
        mass @ (rows[:, 0] ** 3 * rows[:, 2] ** 2)
    )
    kept = rows[:, 1] == 2
    expected = np.average(rows[kept][:, [0, 2, 3]], 0, mass[kept])
    np.testing.assert_allclose(law.conditional_mean({"x2": 2}), expected)


@pytest.mark.parametrize(
    ("p", "tau", "holding"),
    [
        ([0.1, 0.2, 0.3, 0.4], [9, 1, 4, 12], ""),
        ([0.1, 0.2, 0.3, 0.4], [6, 6, 6, 6], "compositional invariance"),
        # The three conditions for left neutrality of the thesis's proposition 17.
        ([0.2, 0.3, 0.1, 0.4], [1, 1, 4, 12], "left, subcompositional independence"),
        ([0, 0, 0.4, 0.6], [9, 1, 4, 12], "left, subcompositional independence"),
        ([0.3, 0.7, 0, 0], [5, 5, 4, 12], "all"),
        (np.array([2, 3, 4, 5]) / 14, [1, 1, 1, 1], "all"),
    ],
)
def test_the_conditions_for_independence(p, tau, holding):
    law = pms.properties("efd", alpha=[2, 3, 4, 5], p=p, tau=tau)
    found = law.independences(["x1", "x2"]).to_series()
    expected = holding.replace("left", "left neutrality").split(", ") if holding else []
    assert set(found.index[found]) == set(found.index if holding == "all" else expected)
