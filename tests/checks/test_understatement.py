"""``changes`` on sparse counts and on absent parts, where a model of Gamma amounts is biased."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from shared_files import shared_path

import pymc_simplex as pms

pytestmark = pytest.mark.slow

QUIET = {"random_seed": 1, "progressbar": False}
PARTS = [f"p{j}" for j in range(12)]
# Every amount falls to a quarter, but for a dispersed part that doubles and one that falls further.
TRUTH = np.array([*[-1.4] * 10, 0.7, -3.4])


@pytest.fixture(scope="module")
def fit():
    rng, ill = np.random.default_rng(0), np.arange(120) % 2
    logs = rng.normal(
        [*np.linspace(4, -1, 10), -1, 1], [*[0.2] * 10, 2.2, 1.8], (120, 12)
    ) + np.outer(ill, TRUTH)
    amounts = np.exp(logs)
    counts = rng.multinomial(20_000, amounts / amounts.sum(1, keepdims=True))
    table = pd.DataFrame(counts, columns=PARTS).assign(ill=ill, load=amounts.sum(1))
    return pms.fit(table, "scaled_dm", parts=PARTS, formula="~ ill", **QUIET)


@pytest.mark.parametrize("reference", ["load", "typical", ["p0", "p1"]])
def test_intervals_cover_what_is_understated_and_no_call_has_the_wrong_sign(fit, reference):
    with pytest.warns(pms.FitWarning, match="understated for 2 dispersed parts of 12"):
        table = fit.changes(reference=reference, prob=0.99)
    found = table.droplevel(0)
    truth = TRUTH if reference == "load" else TRUTH + 1.4
    assert found["understated"].tolist() == [False] * 10 + [True] * 2
    assert ((found["lower"] <= truth) & (truth <= found["upper"])).all()
    assert (np.sign(found["log_fold_change"]) == np.sign(truth))[found["changed"]].all()
    assert found["changed"].iloc[-1]
    assert "sizes are understated" in str(found).splitlines()[0]
    assert "sizes are understated" in pms.plots.changes(table)[0].get_xlabel()


def test_the_model_s_own_sizes_are_marked_wherever_they_show(fit):
    said = "understated for 2 dispersed parts of 12"
    with pytest.warns(pms.FitWarning, match=said):
        summary = fit.summary()
    assert list(summary.index[summary["understated"]]) == ["coef[ill, p10]", "coef[ill, p11]"]
    assert summary.loc["coef[ill, p11]", "mean"] > 0.85 * (TRUTH - TRUTH.mean())[11]
    for call in (fit.effects, lambda: fit.contrasts("p0")):
        with pytest.warns(pms.FitWarning, match=said):
            assert list(call().query("understated").index.unique("part")) == ["p10", "p11"]
    with pytest.warns(pms.FitWarning, match=said):
        axes = pms.plots.effects(fit, parts=["p0", "p11"])
    assert ["understates" in ax.get_title() for ax in axes] == [False, True]
    assert said in fit._repr_html_()
    assert "understated" not in fit.summary("alpha")


def test_a_sevenfold_rise_is_not_called_a_fall():
    counts, samples = (
        pd.read_csv(shared_path(f"data/counts/crohn{end}.csv"), index_col=0)
        for end in ("", "_samples")
    )
    samples = samples.query("cohort == 'Disease'")
    counts = counts.loc[samples.index]
    parts = list(dict.fromkeys([*(counts > 0).sum().nlargest(25).index, "EscherichiaShigella"]))
    fit = pms.fit(
        counts, "scaled_dm", parts=parts, rest=True, metadata=samples, formula="~ status", **QUIET
    )
    with pytest.warns(pms.FitWarning, match="understated"):
        found = fit.changes({"status": ("Healthy", "CD")}, reference="load").droplevel(0)
    amounts = counts[parts].div(counts.sum(axis=1), axis=0).mul(samples["load"], axis=0)
    medians = amounts.groupby(samples["status"]).median()
    rises = medians.loc["CD"] > medians.loc["Healthy"]
    assert rises["EscherichiaShigella"]
    assert not (found["changed"] & (found["log_fold_change"] < 0))[parts][rises].any()
    assert found["changed"]["Faecalibacterium"]


@pytest.mark.parametrize("gap", [0.0, np.nan])
def test_a_part_that_one_arm_lacks_has_an_empty_row(gap):
    rng, arm = np.random.default_rng(0), np.arange(40) % 2
    table = pd.DataFrame(rng.gamma(20, size=(40, 5)), columns=list("abcde")).assign(arm=arm)
    table.loc[arm == 1, "e"] = gap
    table.loc[0, "d"] = 0.0
    fit = pms.fit(table, "dirichlet", formula="~ arm", zeros="absent", **QUIET)
    with pytest.warns(pms.FitWarning, match="no fold change of 'e'"):
        found = fit.changes().droplevel(0)
    assert found.loc["e", ["log_fold_change", "lower", "upper", "q_value"]].isna().all()
    assert found["q_value"].drop("e").gt(0.05).all()
    with (
        pytest.warns(pms.FitWarning),
        pytest.raises(pms.DataError, match="not there on both sides"),
    ):
        fit.changes(reference="e")
    if gap == 0:  # A mean share counts the zeros.
        assert fit.changes(reference="total").droplevel(0).loc["e", "upper"] < -3
    else:
        with pytest.warns(pms.FitWarning), pytest.raises(pms.DataError, match="not there on both"):
            fit.changes(reference="total")
    if gap == 0:  # Presence follows the arm, unless it is told not to.
        assert fit.predict({"arm": [1]}, mean=True).sel(part="e").mean() < 0.02
        fit = pms.fit(table, "dirichlet", formula="~ arm", zeros="absent", presence="~ 1", **QUIET)
    caveat = "Whether 'e' are there depends on covariates" if gap == 0 else "no row holds 'e'"
    for call in (fit.effects, lambda: fit.predict(draws=2), lambda: fit.contrasts("a")):
        with pytest.warns(pms.FitWarning, match=caveat):
            call()


def test_a_part_that_one_arm_mostly_lacks_is_pointed_out():
    rng, arm = np.random.default_rng(0), np.arange(40) % 2
    amounts = rng.gamma(20, size=(40, 4))
    amounts[5::2, 3] = 0.0
    table = pd.DataFrame(amounts, columns=list("abcd")).assign(arm=arm)
    fit = pms.fit(table, "dirichlet", formula="~ arm", zeros="absent", **QUIET)
    with pytest.warns(pms.FitWarning, match="absent more often on one side: 'd'"):
        assert fit.changes()["q_value"].notna().all()


@pytest.mark.parametrize("model", ["dirichlet", "dm", "scaled_dirichlet", "scaled_dm"])
def test_dispersed_parts_do_not_follow_precise_ones_that_rise(model):
    rng, treated = np.random.default_rng(1), np.arange(200) % 2
    truth = np.array([0, 0, 0, 0, -0.5, 2, 2])
    amounts = rng.gamma([0.3] * 5 + [8, 8], size=(200, 7)) * np.exp(np.outer(treated, truth))
    shares = amounts / amounts.sum(1, keepdims=True)
    values = rng.multinomial(5000, shares) if model.endswith("dm") else shares
    table = pd.DataFrame(values, columns=PARTS[:7]).assign(g=treated, load=amounts.sum(1))
    with warnings.catch_warnings(action="ignore", category=pms.FitWarning):  # Any verdict will do.
        fit = pms.fit(table, model, parts=PARTS[:7], formula="~ g", retries=0, **QUIET)
        tables = [fit.changes(reference=x, prob=0.99) for x in ("load", "typical", PARTS[:4])]
    for found in tables:
        assert ((found["lower"] <= truth) & (truth <= found["upper"])).all()
        assert found["changed"].tolist()[:4] + found["changed"].tolist()[5:] == [0, 0, 0, 0, 1, 1]
    assert tables[2]["understated"].all()
    with pytest.warns(pms.FitWarning, match=r"understated.*those of Fit.changes do"):
        fit.contrasts("p0")


def test_presence_that_differs_between_subjects_is_no_effect_of_their_arm():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(12), 10)
    amounts = rng.gamma(20, size=(120, 4))
    amounts[np.isin(subject, [0, 2, 4, 1]), 3] = 0.0
    table = pd.DataFrame(amounts, columns=list("abcd")).assign(
        arm=subject % 2, id=subject.astype(str)
    )
    with warnings.catch_warnings(record=True, action="always") as said:
        formula, short = "~ arm + (1 | id)", {"draws": 200, "chains": 2, "retries": 0}
        fit = pms.fit(table, "dirichlet", formula=formula, zeros="absent", **short, **QUIET)
        fit.changes(), fit.effects()
    assert not [x for x in said if re.search("absent more often|depends on", str(x.message))]
