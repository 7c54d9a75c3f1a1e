"""Every continuous distribution that PreliZ and PyMC share is a prior."""

import json

import numpy as np
import preliz as pz
import pymc as pm
import pytest
from model_checks import first_start, record_of
from preliz.distributions.distributions import Continuous
from scipy import stats

import pymc_simplex as pms
from pymc_simplex.modelling.priors.draws import draw_prior
from pymc_simplex.modelling.priors.prior import Prior

# On Python 3.11 PreliZ compiles its methods, which serve as the reference here, with Numba.
pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")
SHARED = sorted(
    name
    for name, each in vars(pz).items()
    if isinstance(each, type) and issubclass(each, Continuous) and hasattr(pm, name)
)
# No two parameters are equal, so that a swap of two would show.
PARAMETERS = {
    "AsymmetricLaplace": {"kappa": 1.5, "mu": 0.3, "b": 2},
    "Beta": {"alpha": 2, "beta": 3},
    "Cauchy": {"alpha": -0.5, "beta": 2},
    "ChiSquared": {"nu": 3},
    "ExGaussian": {"mu": -0.5, "sigma": 2, "nu": 3},
    "Exponential": {"lam": 2},
    "Gamma": {"mu": 2, "sigma": 1.5},
    "Gumbel": {"mu": -0.5, "beta": 2},
    "HalfCauchy": {"beta": 2},
    "HalfNormal": {"tau": 2},
    "HalfStudentT": {"nu": 3, "sigma": 2},
    "InverseGamma": {"alpha": 3, "beta": 2},
    "Kumaraswamy": {"a": 2, "b": 3},
    "Laplace": {"mu": -0.5, "b": 2},
    "LogNormal": {"mu": -0.5, "sigma": 0.7},
    "Logistic": {"mu": -0.5, "s": 2},
    "LogitNormal": {"mu": -0.5, "sigma": 0.7},
    "Moyal": {"mu": -0.5, "sigma": 2},
    "Normal": {"mu": -0.5, "sigma": 2},
    "Pareto": {"alpha": 3, "m": 0.5},
    "Rice": {"nu": 2, "sigma": 0.7},
    "SkewNormal": {"mu": -0.5, "sigma": 2, "alpha": -3},
    "SkewStudentT": {"mu": -0.5, "sigma": 2, "a": 3, "b": 5},
    "StudentT": {"nu": 4, "mu": -0.5, "sigma": 2},
    "Triangular": {"lower": -2, "c": -0.5, "upper": 3},
    "TruncatedNormal": {"mu": -0.5, "sigma": 2, "lower": -1, "upper": 3},
    "Uniform": {"lower": -2, "upper": 3},
    "VonMises": {"mu": -0.5, "kappa": 2},
    "Wald": {"mu": 2, "lam": 3},
    "Weibull": {"alpha": 2, "beta": 3},
}
COMPOSITE = {
    "Truncated": lambda: pz.Truncated(pz.Gamma(2, 1.5), 0.5, 3),
    "Truncated above": lambda: pz.Truncated(pz.StudentT(4, -0.5, 2), -np.inf, 1),
    "Mixture": lambda: pz.Mixture([pz.Normal(-1, 0.5), pz.Laplace(1, 2)], [0.3, 0.7]),
    "Mixture of positives": lambda: pz.Mixture([pz.Gamma(2, 3), pz.LogNormal(1, 0.5)], [0.3, 0.7]),
}
NOT_TRUNCATED = {"AsymmetricLaplace", "HalfStudentT", "Rice", "SkewNormal", "VonMises", "Wald"}
MV_NORMAL = pz.MvNormal([-0.5, 0.3], [[2, -0.8], [-0.8, 1]])
TABLE = np.random.default_rng(0).dirichlet([3, 4, 5], 20)
SHORT = {"draws": 20, "tune": 20, "chains": 1, "retries": 0, "random_seed": 1, "progressbar": False}


def stated(name):
    return COMPOSITE[name]() if name in COMPOSITE else getattr(pz, name)(**PARAMETERS[name])


def record_with(distribution):
    """``mu`` may take any real values, so its prior is used as it is."""
    return record_of("basis_independent", TABLE, {"mu": distribution})


def logpdf(distribution, mu):
    if distribution is MV_NORMAL:
        return distribution.logpdf(mu)
    # PreliZ 0.24 works these in half precision, and a mixture's log-density wrongly.
    if isinstance(distribution, pz.Mixture):
        pairs = zip(distribution.weights, distribution.dist, strict=True)
        return (
            np.log(sum(weight * each.pdf(mu.ravel()) for weight, each in pairs))
            .reshape(mu.shape)
            .sum(1)
        )
    if isinstance(distribution, pz.HalfStudentT):
        return (np.log(2) + stats.t.logpdf(mu, distribution.nu, scale=distribution.sigma)).sum(1)
    if isinstance(distribution, pz.HalfCauchy):
        distribution = stats.halfcauchy(scale=distribution.beta)
    elif isinstance(distribution, pz.SkewNormal):
        distribution = stats.skewnorm(distribution.alpha, distribution.mu, distribution.sigma)
    elif isinstance(distribution, pz.SkewStudentT):
        distribution = stats.jf_skew_t(
            distribution.a, distribution.b, distribution.mu, distribution.sigma
        )
    return sum(distribution.logpdf(column) for column in mu.T)


def test_the_search_finds_every_distribution_with_parameters_here():
    assert set(PARAMETERS) == set(SHARED)


@pytest.mark.parametrize("name", [*SHARED, *COMPOSITE, "MvNormal"])
@pytest.mark.usefixtures("no_compiler")
def test_the_density_the_draws_and_the_saved_form(name):
    distribution = MV_NORMAL if name == "MvNormal" else stated(name)
    record = record_with(distribution)
    draws = draw_prior(record, np.random.default_rng(0), 2000)
    mu = draws["mu"]
    np.testing.assert_allclose(record.log_prior(draws)["mu"], logpdf(distribution, mu), atol=1e-6)
    if name == "MvNormal":
        normals = np.linalg.solve(np.linalg.cholesky(MV_NORMAL.cov), (mu - MV_NORMAL.mu).T)
        levels = stats.norm.cdf(normals.ravel())
    else:
        levels = distribution.cdf(mu.ravel())
    assert stats.kstest(levels, "uniform").pvalue > 1e-4

    target, start = first_start(record)
    density = target.log_posterior()
    assert bool(target.fallbacks) == (name == "Rice")  # The tape has no Bessel function.
    for point in (start, *np.random.default_rng(0).normal(0, 2, (5, target.dim))):
        assert np.isfinite(density.value_and_gradient(point)[0])

    stored = json.loads(json.dumps(record.priors["mu"].to_json()))
    again = record_with(Prior.from_json(stored))
    np.testing.assert_array_equal(draw_prior(again, np.random.default_rng(0), 2000)["mu"], mu)


@pytest.mark.parametrize("name", SHARED)
def test_a_truncated_prior_keeps_the_right_draws_or_is_refused(name):
    rng, whole = np.random.default_rng(0), Prior.given("mu", stated(name))
    draws = whole.draw(rng, (5000,))
    lower, upper = np.quantile(draws, [0.3, 0.9])
    if name in NOT_TRUNCATED:
        with pytest.raises(ValueError, match="which PyMC cannot do for it"):
            whole.within("mu", (lower, upper))
    else:
        cut = whole.within("mu", (lower, upper)).draw(rng, (1000,))
        assert lower <= cut.min() < cut.max() <= upper
        assert stats.ks_2samp(cut, draws[(draws > lower) & (draws < upper)]).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")
@pytest.mark.parametrize("name", ["StudentT", *COMPOSITE, "MvNormal"])
def test_a_fit_is_saved_and_loaded_with_its_prior(name, tmp_path):
    distribution = MV_NORMAL if name == "MvNormal" else stated(name)
    fit = pms.fit(TABLE, "basis_independent", priors={"mu": distribution}, **SHORT)
    fit.save(tmp_path / "fit.nc")
    loaded = pms.load(tmp_path / "fit.nc")
    assert loaded.priors == fit.priors
    found = loaded._record.log_prior(loaded._draws)["mu"]
    np.testing.assert_allclose(found, logpdf(distribution, fit._draws["mu"]), atol=1e-6)
