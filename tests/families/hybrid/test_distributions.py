import hybrid_reference as reference
import numpy as np
import pymc as pm
import pytest
from distribution_checks import Case, DistributionChecks, draw, evaluate
from scipy import stats

import pymc_simplex as pms

FIRST = {"A": [[-9.0, 3], [3, -6]], "b": [4.0, 1], "beta": [0.5, 0.2, 1.0]}
BAD = [
    {"beta": [-1.0, 0, 0]},
    {"beta": [np.nan, 0, 0]},
    {"A": [[-9.0, 3], [2, -6]]},
    {"A": [[np.nan, 3], [3, -6]]},
    {"b": [np.inf, 0]},
]


def symmetric_step(name, step):
    return (step + step.T) / (100 if name == "cov" else 1) if name in ("A", "cov") else step


def with_parts(n_parts):
    return {"A": -np.eye(n_parts - 1), "b": np.ones(n_parts - 1), "beta": np.zeros(n_parts)}


def count_moments(n, **parameters):
    mean, covariance = reference.moments(**parameters)
    return n * mean, n * (np.diag(mean) - np.outer(mean, mean)) + n * (n - 1) * covariance


def as_hybrid(mu, cov):
    precision = np.linalg.inv(cov)
    return {"A": -precision / 2, "b": precision @ mu, "beta": np.zeros(len(mu) + 1)}


LIMITS = {"tolerance": 2e-5, "gradient_tolerance": 1e-4, "many_parts": 12}


class TestHybrid(DistributionChecks):
    case = Case(
        pms.Hybrid,
        FIRST,
        reference.INDEFINITE,
        reference.log_density,
        reference.moments,
        BAD,
        with_parts,
        symmetric_step,
        **LIMITS,
    )


class TestHybridMultinomial(DistributionChecks):
    case = Case(
        pms.HybridMultinomial,
        FIRST | {"n": 20},
        reference.INDEFINITE | {"n": 7},
        reference.log_mass,
        count_moments,
        BAD,
        lambda n_parts: with_parts(n_parts) | {"n": 5},
        symmetric_step,
        compiled=False,
        **LIMITS,
    )


class TestSimplexTruncatedNormal(DistributionChecks):
    case = Case(
        pms.SimplexTruncatedNormal,
        {"mu": [0.2, 0.4], "cov": [[0.03, 0.01], [0.01, 0.05]]},
        {"mu": [-0.6, 0.9], "cov": [[0.02, -0.01], [-0.01, 0.04]]},
        lambda value, **given: reference.log_density(value, **as_hybrid(**given)),
        lambda **given: reference.moments(**as_hybrid(**given)),
        [{"cov": [[1.0, 2], [2, 1]]}, {"cov": [[1.0, 0.5], [0, 1]]}, {"mu": [np.nan, 0]}],
        lambda n_parts: {"mu": np.zeros(n_parts - 1), "cov": np.eye(n_parts - 1)},
        symmetric_step,
        compiled=False,
        **LIMITS,
    )


def test_the_special_cases_are_scipys():
    value, alpha = np.array([0.2, 0.3, 0.1, 0.4]), np.array([0.4, 1, 2, 3])
    flat = {"A": np.zeros((3, 3)), "b": np.zeros(3), "beta": alpha - 1}
    found = evaluate(pm.logp(pms.Hybrid.dist(**flat), value))
    assert found == pytest.approx(stats.dirichlet.logpdf(value, alpha))
    found = evaluate(pm.logp(pms.HybridMultinomial.dist(9, **flat), [0, 2, 3, 4]))
    assert found == pytest.approx(stats.dirichlet_multinomial.logpmf([0, 2, 3, 4], alpha, 9))
    found = evaluate(pm.logp(pms.SimplexTruncatedNormal.dist([-0.1], [[0.25]]), [0.0, 1.0]))
    assert found == pytest.approx(stats.truncnorm.logpdf(0, 0.2, 2.2, -0.1, 0.5), abs=1e-5)


def test_the_masses_add_up_to_one():
    counts = [[i, j, 4 - i - j] for i in range(5) for j in range(5 - i)]
    logp = evaluate(pm.logp(pms.HybridMultinomial.dist(4, **reference.INDEFINITE), counts))
    assert np.exp(logp).sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.eye(3)}, "A must hold"),
        ({"b": [0, 0, 0]}, "b must hold"),
        ({"beta": 0}, "beta must hold"),
        (with_parts(51), "at most 50 parts"),
    ],
)
def test_wrong_shapes_are_refused_at_once(changes, message):
    with pytest.raises(ValueError, match=message):
        pms.Hybrid.dist(**(FIRST | changes))


@pytest.mark.parametrize("changes", BAD)
def test_bad_parameters_give_no_draws(changes):
    with pytest.raises(ValueError, match="Cannot draw"):
        draw(pms.Hybrid.dist(**(FIRST | changes)))
