"""What a fit says where a result rests on no data."""

import numpy as np
import pandas as pd
import pytest

import pymc_simplex as pms
from pymc_simplex.formulas.design import Design

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def table():
    rng, t = np.random.default_rng(0), np.linspace(0, 20, 60)
    shapes = 40 * np.exp(np.outer(np.sin(t / 3), [0.4, 0, -0.4]))
    return pd.DataFrame(rng.gamma(shapes), columns=list("abc")).assign(t=t, z=rng.normal(size=60))


def test_a_spline_past_the_data_names_the_fitted_range(table):
    fit = pms.fit(table, "dirichlet", formula="~ bs(t, df=5) + z", **QUIET)
    past = table.iloc[:1].assign(t=26.0)
    for call in (
        lambda: fit.predict(past, mean=True, draws=5),
        lambda: fit.log_predictive(past),
        lambda: fit.effects({"t": (10, 26)}),
    ):
        with pytest.warns(pms.FitWarning, match="'t' was fitted from 0 to 20, .* at 26"):
            call()
    with (
        pytest.warns(pms.FitWarning, match="'t' was fitted from 0 to 20, .* at 26"),
        pytest.warns(pms.FitWarning, match="understated"),  # Out there, one shape is tiny.
    ):
        fit.changes({"z": (0, 1), "t": 26})
    fit.predict({"t": [0, 20], "z": [-50, 50]}, draws=5)  # A straight line gets no warning.


@pytest.mark.parametrize(
    ("term", "bent"),
    [
        *((term, ["t"]) for term in ("poly(t, 2)", "I(t**2)", "I(t * t)", "np.log(t + 1):z")),
        *((term, ["t"]) for term in ("I(z / (t + 1))", "scale(np.sqrt(t))", "(I(t**2) | g)")),
        *((term, []) for term in ("t * z", "scale(t)", "I(2 * t / 3 + z)", "I(t > 5)", "I(t * z)")),
    ],
)
def test_which_terms_bend(table, term, bent):
    assert list(Design(f"~ {term}", table.assign(g=list("uv") * 30)).bending_terms()) == bent


def test_empty_clusters_are_named_with_their_share_of_predictions():
    truth = {"alpha": [8, 8, 8, 8], "tau": 60, "p": [0.5, 0.5, 0, 0]}
    rows = pms.simulate("fd", truth, rows=28, parts=list("abcd"), random_seed=0)
    with pytest.warns(pms.DataNotice, match="2 clusters of 4 are empty: 'c', 'd'.* 6% of"):
        fit = pms.fit(rows, "fd", **QUIET)  # Under a flat prior, each weighs 1 / (28 + 4).
    assert "are empty" in repr(fit)
    assert fit.diagnose().ok
