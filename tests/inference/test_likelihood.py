import mixture_reference
import numpy as np
import pytest
from example_tables import BEST_MAXIMA, oils_535, simulated_grains
from scipy import special

import pymc_simplex as pms

ACIDS = "palmitic palmitoleic stearic oleic linoleic linolenic arachidic eicosenoic".split()  # noqa: SIM905
COMPOSITIONS = [
    *ACIDS,
    *("palmitic+palmitoleic", "stearic+oleic", "stearic+linoleic", "oleic+linoleic"),
    *("linolenic+eicosenoic", "all"),
]


@pytest.mark.slow
@pytest.mark.parametrize("parts", COMPOSITIONS)
def test_the_best_known_maxima_of_the_oils_are_reached(parts):
    best = BEST_MAXIMA.loc[parts]
    chosen = {} if parts == "all" else {"parts": parts.split("+"), "rest": True}
    for model, expected in best.items():
        found = pms.mle(oils_535(), model, random_seed=0, progressbar=False, **chosen)
        assert found.loglik > expected - 0.05, model


@pytest.mark.slow
def test_a_cluster_that_the_climb_emptied_is_brought_back():
    # With this seed, every start of the search leaves a small cluster with no weight.
    found = pms.mle(oils_535(), "dfd", random_seed=1, progressbar=False)
    assert found.loglik > 15004.88 - 0.05


@pytest.mark.parametrize(
    ("model", "aic", "bic"),
    [("dirichlet", -6237.0, -6224.2), ("fd", -7021.99, -6996.3), ("efd", -7153.40, -7119.1)],
)
def test_the_printed_criteria(oils, model, aic, bic):
    found = pms.mle(oils, model, random_seed=0, progressbar=False)
    assert (found.aic, found.bic) == pytest.approx((aic, bic), abs=0.06)


def test_the_maximum_is_the_likelihood_of_the_estimate():
    counts = simulated_grains().to_numpy()
    found = pms.mle(counts, "dfdm", starts=40, random_seed=0, progressbar=False)
    own = {name: found.params[name] for name in ("alpha", "p", "tau")}
    expected = sum(mixture_reference.logp(row, **own, n=row.sum()) for row in counts)
    assert found.loglik == pytest.approx(expected, abs=1e-5)
    assert found.n_parameters == 4 + 1 + 9


def test_standard_errors_are_those_of_the_fisher_information(oils):
    found = pms.mle(oils, "dirichlet")
    alpha = found.params["alpha"]
    information = 535 * (np.diag(special.polygamma(1, alpha)) - special.polygamma(1, alpha.sum()))
    np.testing.assert_allclose(
        found.se["alpha"], np.sqrt(np.diag(np.linalg.inv(information))), 1e-4
    )
    assert found.boundary == ()


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_information():
    truth = {"alpha": [10, 10, 10], "tau": 17, "p": [0.2, 0.45, 0.35]}
    table = pms.simulate("fd", truth, rows=600, random_seed=1)
    plain = pms.mle(table, "fd", starts=24, random_seed=1)
    resampled = pms.mle(table, "fd", starts=24, bootstrap=100, random_seed=1, progressbar=False)
    assert resampled.bootstrap["p"].shape == (100, 3)
    for name in truth:
        np.testing.assert_allclose(resampled.se[name], plain.se[name], rtol=0.3)


def test_an_empty_cluster_is_flagged_and_gets_no_error(oils):
    found = pms.mle(oils, "fd", random_seed=0, progressbar=False)
    assert found.boundary == ("p[stearic]",)
    assert np.isnan(found.se["p"]).tolist() == [True, False, False]
    assert found.summary().loc["p[stearic]", "boundary"]


def test_the_shift_of_an_empty_cluster_is_flagged_too():
    truth = {"alpha": [10, 10, 10], "tau": [30, 30, 30], "p": [0, 0.5, 0.5]}
    found = pms.mle(pms.simulate("efd", truth, rows=60, random_seed=1), "efd", random_seed=0)
    assert {"p[x1]", "tau[x1]"} <= set(found.boundary)
    assert np.isfinite(found.se["alpha"]).all()


def test_counts_with_no_extra_spread_put_the_precision_on_the_boundary():
    found = pms.mle(np.array([[10, 20, 30], [11, 20, 29], [10, 19, 31]]), "dm")
    assert "phi" in found.boundary
    assert np.isfinite(found.se["mu"]).all()


def test_an_unbounded_likelihood_is_reported():
    with pytest.raises(pms.DataError, match="no maximum"):
        pms.mle(np.array([[0.2, 0.3, 0.5]] * 4), "dirichlet")


def test_the_multinomial_has_a_closed_form():
    counts = simulated_grains().to_numpy()
    found, shares = pms.mle(counts, "multinomial"), counts.sum(0) / counts.sum()
    np.testing.assert_allclose(found.params["mu"], shares, rtol=1e-5)
    np.testing.assert_allclose(found.se["mu"], np.sqrt(shares * (1 - shares) / counts.sum()), 1e-4)
