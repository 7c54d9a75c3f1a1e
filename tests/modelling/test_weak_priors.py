import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import pymc_simplex as pms
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.refits import stated_priors, with_priors, without_rows
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES

pytestmark = pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")

TABLE = np.random.default_rng(0).dirichlet([3, 5, 8], 25)
SHORT = {"draws": 200, "chains": 2, "retries": 0, "random_seed": 1, "progressbar": False}


def cornered(model, priors):
    """The share of prior tables in which every row has 95% in one part."""
    counts = np.random.default_rng(0).multinomial(200, TABLE)
    data = {"proportions": TABLE, "counts": counts, "pairs": (TABLE, TABLE[::-1])}
    tree = pms.prior_predictive(
        data[family_of(model).kind], model, priors=priors, draws=100, random_seed=1
    )
    tables = tree["prior_predictive"]["x"][0].to_numpy().reshape(100, -1, 3)
    assert np.isfinite(tables).all()
    return (tables.max(-1) > 0.95 * tables.sum(-1)).all(1).mean()


@pytest.mark.parametrize("model", NAMES)
def test_weak_priors_seldom_put_every_row_in_a_corner(model):
    assert cornered(model, "weak") < 0.15


def test_the_thesis_prior_does_and_its_notice_offers_the_weak_ones():
    with pytest.warns(pms.DataNotice, match='priors="weak"'):
        assert cornered("fd", None) > 0.9


def test_a_weak_fit_keeps_its_priors_when_saved_and_refitted(tmp_path):
    fit = pms.fit(TABLE, "fd", priors="weak", **SHORT)
    assert fit.priors["phi"] == "HalfCauchy(30)"
    fit.save(tmp_path / "fit.nc")
    for other in (pms.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        record = other._record
        assert other.priors == fit.priors
        assert not stated_priors(record)
        for refit in (
            without_rows(record, np.arange(3)),
            with_priors(record, {"w": pz.Beta(2, 2)}),
        ):
            assert str(refit.priors["phi"]) == "HalfCauchy(30)"


def test_a_builder_takes_them_whole_or_by_variable():
    for priors in ("weak", {"phi": "weak"}, {"*": "weak", "w": pz.Beta(2, 2)}):
        fit = pms.sample(pms.models.fd(TABLE, priors=priors), **SHORT)
        expected = stats.halfcauchy.logpdf(fit.idata["posterior"]["phi"], scale=30)
        assert fit.idata["log_prior"]["phi"].to_numpy() == pytest.approx(expected)


def test_studies_take_them_and_tell_them_from_the_defaults(tmp_path):
    given = {"rows": 20, "replicates": 2, "random_seed": 1, "progressbar": False}
    given |= {"executor": ThreadPoolExecutor(1)}
    assert len(pms.calibrate("dirichlet", priors="weak", **given).ranks) == 2
    given |= {"params": {"alpha": [1e7, 2e7, 3e7]}, "checkpoint": tmp_path / "study.jsonl"}
    table = pms.simulation_study("dirichlet", priors="weak", **given).table
    assert table.loc[("bayes", "phi"), "mean"] == pytest.approx(6e7, rel=0.5)
    with pytest.raises(ValueError, match="another design"):
        pms.simulation_study("dirichlet", **given)


def test_other_words_and_own_models_are_refused():
    with pytest.raises(ValueError, match='must be "weak"'):
        pms.fit(TABLE, "fd", priors="flat")
    with pytest.raises(ValueError, match="no prior named 'psi'"):
        pms.fit(TABLE, "fd", priors={"psi": "weak"})
    with pm.Model():
        pm.Dirichlet("x", pm.Exponential("a", 0.1, shape=3), observed=TABLE)
        fit = pms.sample(**SHORT)
    with pytest.raises(ValueError, match="Only the library's models"):
        pms.prior_sensitivity(fit, "weak")


@pytest.mark.parametrize(
    "distribution",
    [
        pz.Gamma(mu=3, sigma=0.7),
        pz.TruncatedNormal(1, 2, lower=0.5),
        pz.Truncated(pz.Gamma(2, 1), 1, 5),
        pz.Mixture([pz.Gamma(2, 1), pz.HalfNormal(3)], [0.25, 0.75]),
        pz.MvNormal([0, 1], [[2, 1], [1, 2]]),
    ],
)
def test_a_prior_written_as_code_is_the_same_prior(distribution):
    prior = Prior.given("v", distribution)
    assert Prior.given("v", eval(prior.as_code(), {"pz": pz})).to_json() == prior.to_json()
