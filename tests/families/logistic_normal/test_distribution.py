import numpy as np
import pymc as pm
import pytest
from distribution_checks import Case, DistributionChecks, draw, evaluate
from example_tables import simulated_lake
from scipy import integrate, special, stats

import pymc_simplex as pms
from pymc_simplex.distributions import rules

MU, COV = np.array([0.3, -0.5]), np.array([[0.8, -0.2], [-0.2, 0.5]])


def reference_logp(x, mu, cov):
    return stats.multivariate_normal(mu, cov).logpdf(np.log(x[:-1] / x[-1])) - np.log(x).sum()


def reference_moments(mu, cov):
    axis = np.linspace(-8, 8, 161)
    ratios = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    weights = stats.multivariate_normal(mu, cov).pdf(ratios)
    x = special.softmax(np.column_stack([ratios, np.zeros(len(ratios))]), axis=1)
    return np.average(x, 0, weights), np.cov(x.T, aweights=weights, bias=True)


class TestLogisticNormal(DistributionChecks):
    case = Case(
        distribution=pms.LogisticNormal,
        parameters={"mu": MU, "cov": COV},
        other_parameters={"mu": np.array([-9.0, 4.0]), "cov": np.array([[9, 0.29], [0.29, 0.01]])},
        reference_logp=reference_logp,
        reference_moments=reference_moments,
        bad_parameters=[
            {"cov": -COV},
            {"cov": np.array([[1.0, 2.0], [2.0, 1.0]])},
            {"cov": np.tril(COV)},
            {"mu": np.array([0, np.nan])},
        ],
        with_parts=lambda d: {"mu": np.zeros(d - 1), "cov": np.eye(d - 1)},
        direction=lambda name, step: (step + step.T) / 2 if name == "cov" else step,
    )


def test_with_two_parts_it_is_a_logit_normal_that_integrates_to_one():
    share = np.linspace(0, 1, 2001)
    values = np.column_stack([share, 1 - share])
    density = np.exp(evaluate(pm.logp(pms.LogisticNormal.dist([0.4], [[0.49]]), values)))
    expected = np.exp(evaluate(pm.logp(pm.LogitNormal.dist(0.4, 0.7), share[1:-1])))
    np.testing.assert_allclose(density[1:-1], expected, rtol=1e-5)
    assert integrate.simpson(density, x=share) == pytest.approx(1, abs=1e-9)


def test_extreme_draws_keep_a_finite_density():
    variable = pms.LogisticNormal.dist([0.0, 0.0], 1e6 * np.eye(2), size=100)
    assert np.isfinite(evaluate(pm.logp(variable, draw(variable)))).all()


def test_bad_parameters_are_refused_for_shapes_and_draws():
    with pytest.raises(ValueError, match="a row and a column for each element of mu"):
        pms.LogisticNormal.dist(np.zeros(3), COV)
    with pytest.raises(ValueError, match="positive definite"):
        draw(pms.LogisticNormal.dist(MU, -COV))


def test_a_precision_factor_divides_the_covariance_in_the_mean_and_the_properties():
    lake = simulated_lake()
    op = pms.models.logistic_normal(lake, formula="~ depth", precision="~ depth")["x"].owner.op
    parameters = MU[None, None], COV[None, None], np.array([[4.0]])
    np.testing.assert_allclose(
        rules.mean(op, *parameters)[0, 0], reference_moments(MU, COV / 4)[0], atol=1e-5
    )
    variation = rules.properties(
        op, ["a", "b", "c"], None, *(each[0] for each in parameters)
    ).variation()
    np.testing.assert_allclose(variation[0, 0, 2], COV[0, 0] / 4)
