from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from example_tables import simulated_lake
from scipy import special, stats

import pymc_simplex as pms

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def with_outlier():
    rows = np.random.default_rng(0).dirichlet([30, 40, 50], 25)
    rows[7] = [0.01, 0.04, 0.95]
    return rows, {
        "a": pms.fit(rows, "dirichlet", **QUIET),
        "b": pms.fit(rows, "dirichlet", **QUIET),
    }


@pytest.mark.slow
def test_the_order_of_the_models_on_the_oils(oils, oil_fit):
    fits = {
        name: pms.fit(oils, name, **QUIET) for name in ("dirichlet", "logistic_normal", "fd", "dfd")
    }
    table = pms.compare(fits | {"efd": oil_fit}, **QUIET)
    assert set(table.index[:2]) == {"efd", "dfd"}
    assert list(table.index[2:]) == ["fd", "logistic_normal", "dirichlet"]
    assert table["ok"].all()
    assert table["weight"].sum() == pytest.approx(1, abs=1e-4)


def test_a_row_where_loo_fails_is_named_and_refitted(with_outlier):
    rows, fits = with_outlier
    with pytest.warns(pms.FitWarning, match=r"row 8 \(index 7\)"):
        plain = pms.compare(fits, method="loo", **QUIET)
    assert not plain["ok"].any()
    with pytest.warns(pms.FitWarning, match="Refits predicted"):
        mended = pms.compare(fits, executor=ThreadPoolExecutor(1), **QUIET).loc["a"]
    assert (mended["high_k"], mended["refitted"], mended["ok"]) == (1, 1, True)
    without = pms.fit(np.delete(rows, 7, 0), "dirichlet", **QUIET)._draws["alpha"]
    held_out = special.logsumexp([stats.dirichlet.logpdf(rows[7], a) for a in without], b=1 / 4000)
    with pytest.warns(pms.FitWarning, match="unreliable"):
        others = float(np.delete(fits["a"].loo().elpd_i.values, 7).sum())
    assert (
        abs(mended["elpd"] - others - held_out)
        < abs(plain.loc["a", "elpd"] - others - held_out) / 2
    )


@pytest.mark.slow
def test_k_fold_agrees_with_loo_where_both_work():
    lake = simulated_lake()
    fits = {
        "flat": pms.fit(lake.iloc[:, :3], "dirichlet", **QUIET),
        "depth": pms.fit(
            lake[["clay", "sand", "depth", "silt"]], "dirichlet", formula="~ depth", **QUIET
        ),
    }
    loo = pms.compare(fits, method="loo", **QUIET)
    folded = pms.compare(fits, method="kfold", folds=13, executor=ThreadPoolExecutor(1), **QUIET)
    assert (folded["refitted"] == 39).all()
    np.testing.assert_allclose(folded["elpd"], loo["elpd"], atol=1.5)


def test_unlike_fits_are_refused(oils, oil_fit):
    with pytest.raises(pms.DataError, match="different data"):
        pms.compare({"a": oil_fit, "b": pms.fit(oils[::-1], "dirichlet", **QUIET)})
    with pytest.raises(pms.DataError, match=r"a density.*a probability mass"):
        pms.compare({"a": oil_fit, "b": pms.fit((oils * 1e4).round(), "dm", **QUIET)})
    with pytest.raises(ValueError, match="at least two"):
        pms.compare({"a": oil_fit})
