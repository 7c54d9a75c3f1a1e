"""What a summary starts with, and what a notebook shows and folds away."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_simplex as pms
from pymc_simplex.fitting.display import chosen_names
from pymc_simplex.modelling.family import refusal
from pymc_simplex.models.arguments import bind
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES
from pymc_simplex.results.meanings import meanings

QUIET = {"random_seed": 1, "progressbar": False}
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(RNG.dirichlet([4, 6, 10, 8], 60), columns=list("abcd"))
TABLE = ROWS.assign(z=np.arange(60.0), y=RNG.normal(size=60), g=list("uvw") * 20)


def labels_in(fit):
    """Of the rows that are shown, and of those that are folded away."""
    halves = fit._repr_html_().rsplit("<details>", 1)
    return [[unescape(x) for x in re.findall(r"<tr>\s*<th>(.*?)</th>", each)] for each in halves]


def test_a_regression_starts_with_its_coefficients_and_folds_half_of_cov_away():
    fit = pms.fit(TABLE, "logistic_normal", parts=list("abcd"), formula="~ y", **QUIET)
    every = fit.summary().index
    variables = list(dict.fromkeys(label.partition("[")[0] for label in every))
    assert variables == ["coef", "centre", "cov", "clr_mean", "mu"]
    shown, folded = labels_in(fit)
    assert shown == every[:12].tolist()
    assert sum(label.startswith("cov[") for label in every) == 9
    assert sum(label.startswith("cov[") for label in folded) == 6
    assert len(shown + folded) == len(every) - 3
    assert "<code>cov</code>: the covariance of the log-ratios" in fit._repr_html_()
    assert fit.summary(["mu", "coef"]).index[0].startswith("mu[")


def test_a_mixture_starts_with_its_mean_shares_and_cluster_sizes(oils, oil_fit):
    shown, _ = labels_in(oil_fit)
    assert shown == [f"{name}[{part}]" for name in ("mean_share", "p") for part in oils]
    means = re.findall(r"mean_share\[\w+\]</th>\s*<td>(.*?)<", oil_fit._repr_html_())
    np.testing.assert_allclose(np.float64(means), pms.geometry.closure(oils).mean(), atol=0.003)
    assert oil_fit.summary().index[0] == "p[stearic]"


def test_what_the_user_added_is_not_folded_away():
    with pms.models.dirichlet(ROWS) as model:
        pm.Deterministic("gap", model["mu"][0] - model["mu"][1])
        shown, folded = labels_in(pms.sample(**QUIET))
    assert shown[-1] == "gap"
    assert "phi" in folded


@pytest.mark.parametrize("name", NAMES)
def test_every_variable_of_a_summary_has_a_meaning(name):
    family = family_of(name)
    data = TABLE.copy()
    options = {"parts": list("abcd")}
    if family.kind == "counts":
        data[list("abcd")] = (ROWS * 100).round().astype(int)
    if family.kind == "pairs":
        data, options = (ROWS, ROWS.iloc[::-1].reset_index(drop=True)), {}
    wanted = {"formula": "~ s(y) + ar(z) + (y | g)", "precision": "~ y", "weights": "~ y"}
    wanted |= {"clusters": 2}
    every = {option: value for option, value in wanted.items() if not refusal(family, option)}
    for more in ({}, every):
        record = bind(name, data, None, options | more)
        values = dict.fromkeys([*record.variables, *record.derived_dims])
        assert set(chosen_names(record, values, None)) <= set(meanings(record))
