import numpy as np
import pandas as pd
import pytest
from distribution_checks import Case, DistributionChecks
from scipy import integrate, special, stats

import pymc_simplex as pms
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import rules

MU, COV = np.array([0.3, -0.5]), np.array([[0.8, -0.2], [-0.2, 0.5]])
OP = pms.LogisticT.dist(3.0, MU, COV).owner.op


def reference_logp(x, nu, mu, cov):
    return stats.multivariate_t(mu, cov, nu).logpdf(np.log(x[:-1] / x[-1])) - np.log(x).sum()


def reference_moments(nu, mu, cov):
    axis = np.linspace(-6, 6, 401)
    ratios = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    weights = stats.multivariate_t(mu, cov, nu).pdf(np.sinh(ratios)) * np.cosh(ratios).prod(1)
    x = special.softmax(np.column_stack([np.sinh(ratios), np.zeros(len(ratios))]), axis=1)
    return np.average(x, 0, weights), np.cov(x.T, aweights=weights, bias=True)


class TestLogisticT(DistributionChecks):
    case = Case(
        distribution=pms.LogisticT,
        parameters={"nu": np.array(9.0), "mu": MU, "cov": COV},
        other_parameters={"nu": np.array(200.0), "mu": np.array([-3.0, 1.0]), "cov": COV / 9},
        reference_logp=reference_logp,
        reference_moments=reference_moments,
        bad_parameters=[{"nu": np.array(-1.0)}, {"cov": -COV}, {"mu": np.array([0, np.nan])}],
        with_parts=lambda d: {"nu": np.array(9.0), "mu": np.zeros(d - 1), "cov": np.eye(d - 1)},
        direction=lambda name, step: (step + step.T) / 2 if name == "cov" else step,
        compiled=False,
    )


@pytest.mark.parametrize("nu", [1.0, 2.5, 30.0])
def test_the_mean_is_that_of_a_fine_grid(nu):
    found = pms.properties("logistic_t", nu=nu, mu=MU, cov=COV).mean()
    np.testing.assert_allclose(found, reference_moments(nu, MU, COV)[0], atol=0.002)


def marginal(values, limits, nu, mu, cov):
    seen = rules.Observed(np.array([values]), np.array([limits]), fineness=4)
    return computed(lambda *given: rules.log_marginal(OP, seen, *given), nu, mu, cov).item()


@pytest.mark.parametrize("nu", [1.0, 3.0, 60.0])
@pytest.mark.parametrize("limit", [0.0, 1e-3, 0.3, 50.0])
def test_a_censored_or_missing_part_is_integrated_out(nu, limit):
    """The other two are 0.25 and 0.75 of their sum."""
    second = np.log(0.25 / 0.75)
    joint = stats.multivariate_t(MU, COV, nu)
    upper = np.log(limit / 0.75) if limit else np.inf
    mass = integrate.quad(lambda first: joint.pdf([first, second]), -np.inf, upper, epsabs=0)[0]
    found = marginal([0, 0.25, 0.75], [limit, 0, 0], nu, MU, COV)
    assert found == pytest.approx(np.log(mass / (0.25 * 0.75)), abs=0.005)


def test_two_censored_parts_have_their_joint_chance():
    found = marginal([0, 0, 1.0], [0.2, 0.4, 0], 3.0, MU, COV)
    chance = stats.multivariate_t(MU, COV, 3).cdf(np.log([0.2, 0.4]), maxpts=10**5, random_state=0)
    assert found == pytest.approx(np.log(chance), abs=0.01)


@pytest.mark.parametrize("limit", [0.0, 0.05])
def test_a_hidden_part_is_drawn_given_the_rest_of_its_row(limit):
    seen = rules.Observed(np.array([[0, 0.9, 0.1]]), np.array([[limit, 0, 0]]))
    given = [np.broadcast_to(x, (3000, 1, *np.shape(x))) for x in (3.0, MU, COV)]
    drawn = rules.draw_unseen(OP, np.random.default_rng(0), seen, None, *given)[:, 0, 0]
    residual = np.log(9) - MU[1]
    variance = (COV[0, 0] - COV[0, 1] ** 2 / COV[1, 1]) * (3 + residual**2 / COV[1, 1]) / 4
    law = stats.t(4, MU[0] + COV[0, 1] / COV[1, 1] * residual, np.sqrt(variance))
    levels = law.cdf(np.log(drawn / 0.1)) / (law.cdf(np.log(limit / 0.1)) if limit else 1)
    assert stats.kstest(levels, "uniform").pvalue > 0.001


@pytest.mark.slow
def test_a_few_bad_assays_do_not_move_a_slope():
    rng = np.random.default_rng(0)
    dose = np.linspace(0, 1, 100)
    logs = np.outer(dose, [1, 0, 0]) + rng.normal(0, 0.1, (100, 3))
    logs[-5:, 0] -= 4
    table = pd.DataFrame(special.softmax(logs, 1), columns=list("abc")).assign(dose=dose)
    fit = pms.fit(table, "logistic_t", formula="~ dose", random_seed=1, progressbar=False)
    slope = fit.contrasts("c").loc["dose", "a"]
    ratios = logs[:, 0] - logs[:, 2]
    without_them = np.polyfit(dose[:-5], ratios[:-5], 1)[0]
    assert abs(slope["mean"] - without_them) < slope["sd"] < 0.08
    assert np.polyfit(dose, ratios, 1)[0] < 0.2
