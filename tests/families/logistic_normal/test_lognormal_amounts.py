"""The distributions of independent lognormal amounts, against brute force."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from distribution_checks import Case, DistributionChecks
from model_checks import first_start, record_of
from scipy import special, stats

import pymc_simplex as pms
from pymc_simplex.backend.evaluation import density_of
from pymc_simplex.families.logistic_normal.amounts import cells
from pymc_simplex.families.logistic_normal.amounts.mean import mean_shares

FIRST = {"mu": [0.5, -0.5, 0.0], "sigma": [0.4, 1.1, 0.7]}
SECOND = {"mu": [2.0, 1.0, 2.5], "sigma": [0.9, 0.2, 0.5]}
BAD = [{"sigma": [0.4, 0.0, 0.7]}, {"mu": [np.inf, 0.0, 0.0]}]


def log_ratio_law(mu, sigma):
    mu, variances = np.array(mu), np.square(sigma)
    return stats.multivariate_normal(mu[:-1] - mu[-1], np.diag(variances[:-1]) + variances[-1])


def density(value, mu, sigma):
    return log_ratio_law(mu, sigma).logpdf(np.log(value[:-1] / value[-1])) - np.log(value).sum()


def grid_of_shares(mu, sigma):
    law = log_ratio_law(mu, sigma)
    axis = np.linspace(-9, 9, 401) * np.sqrt(law.cov.max())
    ratios = law.mean + np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    weights = special.softmax(law.logpdf(ratios))
    return special.softmax(np.pad(ratios, [(0, 0), (0, 1)]), 1), weights


def mass(value, n, mu, sigma):
    shares, weights = grid_of_shares(mu, sigma)
    return np.log(weights @ stats.multinomial.pmf(value, n, shares))


def moments(mu, sigma, n=None):
    shares, weights = grid_of_shares(mu, sigma)
    mean, second = weights @ shares, (shares.T * weights) @ shares
    covariance = second - np.outer(mean, mean)
    if n is None:
        return mean, covariance
    return n * mean, n * (np.diag(mean) - second) + n * n * covariance


def with_parts(count):
    return {"mu": np.zeros(count), "sigma": np.ones(count)}


class TestClosedLognormal(DistributionChecks):
    case = Case(
        pms.ClosedLognormal, FIRST, SECOND, density, moments, BAD, with_parts, compiled=False
    )


class TestLognormalMultinomial(DistributionChecks):
    case = Case(
        pms.LognormalMultinomial,
        FIRST | {"n": 30},
        SECOND | {"n": 12},
        mass,
        moments,
        BAD,
        lambda count: with_parts(count) | {"n": 30},
        tolerance=1e-4,  # As its docstring states.
        gradient_tolerance=1e-4,
        compiled=False,
    )


def log_poisson_lognormal(count, means, sd, points=4001):
    """By a fine grid over the log amount, for each mean."""
    low, high = np.min(means) - 9 * sd, np.max(means) + 9 * sd
    if count:
        width = 9 / np.sqrt(count) + 40 / count
        low, high = np.log(count) - width - min(9 * sd, 5), np.log(count) + min(width, 5)
    logs = np.linspace(low, high, points)
    terms = stats.poisson.logpmf(count, np.exp(logs)) + stats.norm.logpdf(logs, np.c_[means], sd)
    return special.logsumexp(terms, 1) + np.log(logs[1] - logs[0])


@pytest.mark.parametrize("count", [0, 1, 7, 2000])
@pytest.mark.parametrize("sd", [0.05, 1.0, 6.0])
def test_a_cell_and_its_derivatives(count, sd):
    """A zero with a large spread has the most skewed integrand."""
    width = np.hypot(sd, (count + 0.5) ** -0.5)
    means, step = np.log(count + 0.5) + width * np.array([-2.5, 0, 2]), 0.01 * width
    found = cells.derivatives(True, count, means, sd**2)
    below, at, above = log_poisson_lognormal(
        count, np.add.outer([-step, 0, step], means).ravel(), sd, 100_001
    ).reshape(3, -1)
    np.testing.assert_allclose(found[0] - special.gammaln(count + 1), at, atol=1e-6)
    np.testing.assert_allclose(found[1], (above - below) / (2 * step), rtol=1e-3, atol=1e-4 / width)
    np.testing.assert_allclose(found[2], (above - 2 * at + below) / step**2, rtol=1e-3)


@pytest.mark.parametrize("counts", [[800, 400, 9], [30, 0, 900], [5000, 20, 1]])
def test_large_counts_of_few_parts_with_small_spreads(counts):
    """Their offset is nearly normal."""
    mu, sigma = np.log(np.add(counts, 0.5) * [1.1, 0.9, 1.2]), np.array([0.1, 0.04, 0.15])
    found = pm.logp(pms.LognormalMultinomial.dist(sum(counts), mu, sigma), counts).eval()
    assert found == pytest.approx(mass(counts, sum(counts), mu, sigma), abs=1e-4)


def test_the_cost_that_limits_retries_grows_with_the_rows():
    rows = np.random.default_rng(0).multinomial(500, [0.2, 0.3, 0.5], 400)
    few, many = (
        first_start(record_of("lognormal_multinomial", rows[:count]))[0].log_posterior().cost
        for count in (100, 400)
    )
    assert 3 < many / few < 4


@pytest.mark.slow
@pytest.mark.parametrize(("n_parts", "total"), [(2, 1), (4, 3), (12, 400), (60, 20_000), (60, 40)])
def test_rows_of_any_size(n_parts, total):
    """Both of the rules over the offset, with their gradients."""
    rng = np.random.default_rng(n_parts + total)
    mu, sigma = rng.normal(0, 2, n_parts), rng.lognormal(0, 0.7, n_parts)
    counts = rng.multinomial(total, special.softmax(rng.normal(mu, sigma)))
    centre = np.average((np.log(counts + 0.5) - mu), weights=(counts > 0) / sigma**2)
    offsets = centre + np.linspace(-1, 1, 161) * (24 if total < 5 else 5)
    own = sum(
        log_poisson_lognormal(y, m + offsets, s) for y, m, s in zip(counts, mu, sigma, strict=True)
    )
    expected = np.log(total) + special.logsumexp(own) + np.log(offsets[1] - offsets[0])
    point, at = pt.tensor(shape=(2 * n_parts,)), np.append(mu, sigma)
    law = pms.LognormalMultinomial.dist(total, point[:n_parts], point[n_parts:])
    program = density_of(point, pm.logp(law, counts), {})
    found, slope = program.value_and_gradient(at)
    assert found == pytest.approx(expected, abs=2e-4)
    move = 1e-3 * rng.normal(size=len(at)) * np.tile(sigma, 2)
    assert 2 * slope @ move == pytest.approx(
        np.diff(program(np.array([at - move, at + move])))[0], abs=3e-5
    )


@pytest.mark.parametrize("has_absent", [False, True])
def test_the_mean_shares(has_absent):
    rng = np.random.default_rng(0)
    mu, sigma = rng.normal(0, 2, (2, 6)), np.array([0.01, 0.3, 1, 2, 3, 4])
    presence = rng.uniform(0.2, 0.9, (2, 6)) if has_absent else np.ones((2, 6))
    amounts = rng.lognormal(mu, sigma, (400_000, 2, 6)) * (rng.random((400_000, 2, 6)) < presence)
    shares = np.ma.masked_invalid(
        amounts / np.where(amounts.any(-1), amounts.sum(-1), np.nan)[..., None]
    )
    found = mean_shares(mu[None], sigma[None, None], presence[None] if has_absent else None)[0]
    assert (abs(found - shares.mean(0)) < 4.5 * shares.std(0) / 400_000**0.5).all()


def test_gaps_agree_with_the_logistic_normal_and_with_simulation():
    table = pd.DataFrame(np.random.default_rng(0).lognormal(size=(8, 4)), columns=list("abcd"))
    table = table.astype(object)
    table.loc[0, "a"], table.loc[1, "b"], table.loc[2, "c"] = "<0.3", np.nan, 0.0
    table.loc[3, ["a", "d"]] = "<0.5"
    mu, sigma = np.array([0.3, -0.2, 0.5, 0.0]), np.array([0.5, 1.5, 0.2, 0.9])
    ours, general = (record_of(x, table, zeros="absent") for x in ("lognormal", "logistic_normal"))
    law, presence = log_ratio_law(mu, sigma), np.full(4, 0.8)
    stated = {"clr_mean": mu, "sigma": sigma, "mu": law.mean, "cov": law.cov, "presence": presence}
    draws = {name: value[None] for name, value in stated.items()}
    found, expected = (each.pointwise(draws, each.table) for each in (ours, general))
    np.testing.assert_allclose(found, expected, atol=2e-3)

    many = {name: np.repeat(value, 4000, 0) for name, value in draws.items()}
    rng, rows = np.random.default_rng(1), [0, 3]
    drawn = [
        each.at(each.table.take(rows)).draw_unseen(many, rng)[:, :, 0] for each in (ours, general)
    ]
    assert stats.ks_2samp(*drawn).pvalue.min() > 0.001


def test_latent_proportions_follow_their_posterior():
    counts = np.array([[0, 9, 3], [0, 0, 0], [5, 5, 5]])
    with pytest.warns(pms.DataNotice):
        record = record_of("lognormal_multinomial", counts)
    draws = {
        "clr_mean": np.tile(FIRST["mu"], (20_000, 1)),
        "sigma": np.tile(FIRST["sigma"], (20_000, 1)),
    }
    drawn = record.at(record.table).draw_unseen(draws, np.random.default_rng(0))
    shares, weights = grid_of_shares(**FIRST)
    for row, own in zip(counts, drawn.swapaxes(0, 1), strict=True):
        posterior = special.softmax(np.log(weights + 1e-300) + np.log(shares) @ row)
        for power in (1, 2):
            error = (own**power).std(0) / np.sqrt(len(own))
            assert (abs((own**power).mean(0) - posterior @ shares**power) < 4.5 * error).all()


@pytest.mark.slow
def test_five_thousand_parts():
    counts = np.random.default_rng(0).poisson(np.random.default_rng(1).lognormal(2, 1, (8, 5000)))
    table = pd.DataFrame(counts).add_prefix("t").assign(arm=[0, 1] * 4)
    options = {"formula": "~ arm", "parts": list(table)[:-1], "draws": 50, "random_seed": 1}
    fit = pms.fit(table, "lognormal_multinomial", **options)
    assert fit.changes()["changed"].sum() <= 1
    with pytest.warns(pms.DataNotice, match="pairs only among the 30 largest"):
        checks = fit.ppc(draws=20, random_seed=1)
    assert checks.groupby("statistic").size()[["mean", "correlation"]].tolist() == [5000, 435]
    with pytest.raises(pms.DataError, match="at most 5,000"):
        pms.models.lognormal(np.ones((3, 5001)))
