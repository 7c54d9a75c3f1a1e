"""Far in the tails, the tape gives SciPy's values, and never leaves a graph to PyTensor."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from pymc_simplex.backend.evaluation import density_of
from pymc_simplex.backend.program import Program

POINTS = np.outer([-300, -40, -9, 9, 40, 300], np.linspace(0.5, 1, 11)).ravel()
LOG_2, ROOT_2 = np.log(2), np.sqrt(2)

# By name: PyMC's distribution and SciPy's.
OF_LOCATION = {
    "Normal": (lambda mu: pm.Normal.dist(mu, 1.0), stats.norm),
    "SkewNormal": (
        lambda mu: pm.SkewNormal.dist(mu=mu, sigma=1.0, alpha=4.0),
        lambda mu: stats.skewnorm(4, mu),
    ),
    "StudentT": (lambda mu: pm.StudentT.dist(4.0, mu=mu, sigma=1.0), lambda mu: stats.t(4, mu)),
    "Logistic": (lambda mu: pm.Logistic.dist(mu, 1.0), stats.logistic),
    "Laplace": (lambda mu: pm.Laplace.dist(mu, 1.0), stats.laplace),
    "Cauchy": (lambda mu: pm.Cauchy.dist(mu, 1.0), stats.cauchy),
    "Gumbel": (lambda mu: pm.Gumbel.dist(mu, 1.0), stats.gumbel_r),
    "ExGaussian": (
        lambda mu: pm.ExGaussian.dist(mu=mu, sigma=1.0, nu=2.0),
        lambda mu: stats.exponnorm(2, mu),
    ),
    "Moyal": (lambda mu: pm.Moyal.dist(mu, 1.0), stats.moyal),
    "LogNormal": (
        lambda mu: pm.LogNormal.dist(mu, 1.0),
        lambda mu: stats.lognorm(1, scale=np.exp(mu)),
    ),
    "HalfNormal": (
        lambda mu: pm.HalfNormal.dist(pt.exp(mu / 50)),
        lambda mu: stats.halfnorm(scale=np.exp(mu / 50)),
    ),
    "Exponential": (
        lambda mu: pm.Exponential.dist(pt.exp(mu / 50)),
        lambda mu: stats.expon(scale=np.exp(-mu / 50)),
    ),
    "Weibull": (
        lambda mu: pm.Weibull.dist(1.5, pt.exp(mu / 50)),
        lambda mu: stats.weibull_min(1.5, scale=np.exp(mu / 50)),
    ),
    "Gamma": (
        lambda mu: pm.Gamma.dist(3.0, pt.exp(mu / 50)),
        lambda mu: stats.gamma(3, scale=np.exp(-mu / 50)),
    ),
}
FORMS = {
    "logpdf": lambda dist: pm.logp(dist, 1.0),
    "logcdf": lambda dist: pm.logp(pm.Censored.dist(dist, 1.0, None), 1.0),
    "logsf": lambda dist: pm.logp(pm.Censored.dist(dist, None, 1.0), 1.0),
}


def exgaussian_logcdf(mu):
    normal, delayed = special.log_ndtr(1 - mu), special.log_ndtr(0.5 - mu) + (mu - 1) / 2 + 1 / 8
    return normal + np.log(-np.expm1(delayed - normal))


# Here scipy.stats takes the log of a number that underflows, so these go by other functions.
IN_LOGS = {
    ("ExGaussian", "logcdf"): exgaussian_logcdf,
    ("Moyal", "logpdf"): lambda mu: stats.chi2.logpdf(np.exp(mu - 1), 1) + mu - 1,
    ("Moyal", "logcdf"): lambda mu: LOG_2 + special.log_ndtr(-np.exp((mu - 1) / 2)),
    ("HalfNormal", "logsf"): lambda mu: LOG_2 + special.log_ndtr(-np.exp(-mu / 50)),
}


def case_of(name, form):
    ours, theirs = OF_LOCATION[name]
    reference = IN_LOGS.get((name, form), lambda mu: getattr(theirs(mu), form)(1.0))
    return lambda mu: FORMS[form](ours(mu)), reference


def log_erfc(x):
    return LOG_2 + special.log_ndtr(-ROOT_2 * x)


# By name: a graph and its reference.
CASES = {
    f"{name}, {form}": case_of(name, form)
    for name in OF_LOCATION
    for form in FORMS
    if name != "SkewNormal" or form == "logpdf"  # PyMC has no distribution function for it.
} | {
    "probit": (lambda x: pm.logp(pm.Bernoulli.dist(pm.math.invprobit(x)), 1), special.log_ndtr),
    "logit": (lambda x: pm.logp(pm.Bernoulli.dist(logit_p=x), 0), lambda x: special.log_expit(-x)),
    "cloglog": (
        lambda x: pm.logp(pm.Bernoulli.dist(1 - pt.exp(-pt.exp(x / 5))), 0),
        lambda x: stats.gumbel_l.logsf(x / 5),
    ),
    "1 + erf": (lambda x: pt.log(1 + pt.erf(x)), lambda x: log_erfc(-x)),
    "1 - erf": (lambda x: pt.log(1 - pt.erf(x)), log_erfc),
    "-erf + 1": (lambda x: pt.log(-pt.erf(x) + 1), log_erfc),
    "1 + exp": (lambda x: pt.log(1 + pt.exp(3 * x)), lambda x: -special.log_expit(-3 * x)),
    "1 - exp": (
        lambda x: pt.log(1 - pt.exp(-pt.exp(x / 5))),
        lambda x: np.log(stats.gumbel_l.cdf(x / 5)),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_tape_has_scipys_tails(name):
    graph, reference = CASES[name]
    point = pt.tensor(shape=(1,))
    program = density_of(point, graph(point[0]), {})
    assert isinstance(program, Program)
    expected = reference(POINTS)
    assert np.isfinite(expected).all()
    # A gradient that is not finite would make the value minus infinity.
    found = [program.value_and_gradient(np.array([at]))[0] for at in POINTS]
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-9)


# Of an array library and a difference, which is negative for a positive point.
OF_A_DIFFERENCE = {
    "added": lambda xp, d: xp.log(3 + d),
    "scaled and added": lambda xp, d: xp.log(3 + 0.5 * d),
    "summed": lambda xp, d: xp.log(d.sum()),
    "taken from one": lambda xp, d: xp.log(1 - d),
    "scaled and taken from one": lambda xp, d: xp.log(1 - 0.5 * d),
    "log1p": lambda xp, d: xp.log1p(d),
    "log1p, negated": lambda xp, d: xp.log1p(-d),
    "log1p, divided": lambda xp, d: xp.log1p(d / 4),
    "log1p, scaled and negated": lambda xp, d: xp.log1p(-1.5 * d),
}


@pytest.mark.parametrize("name", OF_A_DIFFERENCE)
def test_one_minus_an_exponential_may_be_negative(name):
    form, point, at = OF_A_DIFFERENCE[name], pt.tensor(shape=(2,)), np.array([0.3, -0.8])
    program = density_of(point, form(pt, 1 - pt.exp(point)).sum(), {})
    assert isinstance(program, Program)
    assert program.value_and_gradient(at)[0] == pytest.approx(form(np, 1 - np.exp(at)).sum())


def test_a_column_with_some_rows_censored_has_scipys_value_and_gradient():
    values, limits = np.array([0.5, 2.0, 90.0, 400.0]), np.array([9.0, 2.0, 90.0, 400.0])

    def expected(at):
        gamma = stats.gamma(at[0], scale=1 / at[1])
        return np.where(values < limits, gamma.logpdf(values), gamma.logsf(values)).sum()

    point, at = pt.tensor(shape=(2,)), np.array([3.0, 1.2])
    censored = pm.Censored.dist(pm.Gamma.dist(point[0], point[1]), None, limits)
    program = density_of(point, pm.logp(censored, values), {})
    assert isinstance(program, Program)
    value, gradient = program.value_and_gradient(at)
    slopes = [(expected(at + step) - expected(at - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert value == pytest.approx(expected(at), rel=1e-9)
    assert gradient == pytest.approx(slopes, rel=1e-6)


@pytest.mark.parametrize("scales", [3, 300, 30_000])
def test_a_censored_student_has_scipys_tail_and_hazard(scales):
    point = pt.tensor(shape=(1,))
    censored = pm.Censored.dist(pm.StudentT.dist(3.0, mu=point[0], sigma=1.0), None, float(scales))
    value, slope = density_of(point, pm.logp(censored, scales), {}).value_and_gradient(np.zeros(1))
    assert value == pytest.approx(stats.t.logsf(scales, 3), rel=1e-6)
    assert slope[0] == pytest.approx(stats.t.pdf(scales, 3) / stats.t.sf(scales, 3), rel=1e-4)
