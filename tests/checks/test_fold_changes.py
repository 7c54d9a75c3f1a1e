"""Fold changes and tests of terms, with lognormal amounts."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from shared_files import shared_table

import pymc_simplex as pms
from pymc_simplex.cli import main
from pymc_simplex.results.term_tests.permutation import p_value

pytestmark = pytest.mark.slow
QUIET = {"random_seed": 1, "progressbar": False}
COUNTS = "lognormal_multinomial"
PARTS = [f"p{j}" for j in range(16)]


def counted(logs, rng, total=4000):
    return pd.DataFrame(rng.multinomial(total, special.softmax(logs, 1)), columns=PARTS)


@pytest.fixture(scope="module")
def table():
    """Diet b raises p0, and diet c makes p1 rise with time. All amounts fall with time."""
    rng, rows = np.random.default_rng(0), np.arange(120)
    diet, time = np.array(list("abc"))[rows // 4 % 3], rows % 2
    logs = (
        rng.normal(np.linspace(1, -2, 16), 0.5, (120, 16)) + rng.normal(0, 0.4, (30, 16))[rows // 4]
    )
    logs[:, 0] += 1.5 * (diet == "b")
    logs[:, 1] += 1.2 * (diet == "c") * time
    load = np.exp(logs).sum(1) * np.exp(-1.0 * time)
    return counted(logs, rng).assign(diet=diet, time=time, id=rows // 4, load=load)


@pytest.fixture(scope="module")
def fit(table):
    return pms.fit(table, COUNTS, parts=PARTS, formula="~ diet * time + (1 | id)", **QUIET)


def called(table):
    return list(table.index[table["changed"]])


def test_pairs_lists_and_interactions(fit, table):
    pairs = fit.changes([{"diet": None, "time": 0}], pairwise=True, fdr=0.01)
    assert called(pairs) == [("diet: a to b at time = 0", "p0"), ("diet: b to c at time = 0", "p0")]
    crossed = fit.changes("diet:time", fdr=0.01)
    assert called(crossed) == [("diet:time: a to c, at time 1 minus at 0", "p1")]
    row = crossed[crossed["changed"]].iloc[0]
    # By chance the rows hold 1.7 for the planted 1.2, two standard errors more.
    logs = np.log(table[PARTS] + 0.5)
    means = (
        (logs["p1"] - logs[PARTS[2:]].mean(axis=1)).groupby([table["diet"], table["time"]]).mean()
    )
    plain = means["c", 1] - means["c", 0] - means["a", 1] + means["a", 0]
    assert row["log_fold_change"] == pytest.approx(plain, abs=0.05)
    assert row["se"] == pytest.approx(0.5 * np.sqrt(4 / 20), rel=0.15)
    within = fit.changes([{"time": (0, 1), "diet": x} for x in "ac"], reference=PARTS[2:])
    stated = fit.changes({"diet:time": None, "diet": ("a", "c")}, reference=PARTS[2:])
    sizes = within["log_fold_change"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(stated["log_fold_change"], sizes[1] - sizes[0], atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"prob": 0.9999}, {"threshold": 0.8}, {"reference": "total"}]
)
def test_an_interval_and_a_call_disagree_only_with_a_note(fit, options):
    found = fit.changes(["diet", "time", "diet:time"], pairwise=True, **options)
    excludes_zero = (found["lower"] > 0) | (found["upper"] < 0)
    assert ((found["changed"] != excludes_zero) == (found["note"] != "")).all()
    assert (found["note"] != "").any()
    assert (found["q_value"] >= found["p_value"]).all()
    if "prob" not in options and "threshold" not in options:
        assert (excludes_zero == (found["p_value"] < 0.05)).all()


def test_loads_give_absolute_changes(fit):
    found = fit.changes({"time": (0, 1), "diet": "c"}, reference="load", prob=0.999).droplevel(0)
    truth = np.where(found.index == "p1", 0.2, -1.0)
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()
    assert found["se"].max() < 0.3


def test_the_total_gives_the_data_s_mean_shares():
    """For the dispersed parts, a lognormal's mean is far from the data's."""
    rng, arm = np.random.default_rng(0), np.arange(60) % 2
    logs = rng.uniform(-4, 4, (60, 16)) * np.linspace(0.1, 1, 16) + np.outer(
        arm, np.arange(16) == 0
    )
    rows = counted(logs, rng, 10**6)
    found = pms.fit(rows.assign(arm=arm), COUNTS, formula="~ arm", **QUIET).changes(
        reference="total"
    )
    means = (rows / 10**6).groupby(arm).mean()
    np.testing.assert_allclose(
        found["log_fold_change"], np.log(means.loc[1] / means.loc[0]), atol=1e-5
    )
    np.testing.assert_allclose(
        found["p_value"], stats.ttest_ind(rows[1::2], rows[::2]).pvalue, rtol=0.01
    )


def test_mean_shares_that_the_data_do_not_have_are_not_given_in_silence(fit):
    """One part is either scarce or modest. A lognormal as wide as that has far too high a mean."""
    rng, arm = np.random.default_rng(0), np.arange(400) % 2
    logs = rng.normal(0, 0.3, (400, 16))
    logs[:, 3] += np.where(rng.random(400) < 0.5, -3, -11)
    rows = counted(logs, rng, 10**6).assign(arm=arm)
    wide = pms.fit(rows, COUNTS, formula="~ arm", draws=100, **QUIET)
    for call in (
        wide.effects,
        lambda: wide.predict(mean=True, draws=2),
        lambda: pms.plots.effects(wide, parts=["p3"]),
    ):
        with pytest.warns(pms.FitWarning, match="far from the data's for 1 part of 16: 'p3'"):
            call()
    fit.predict(mean=True, draws=2)  # A right model gets no warning.


def test_term_tests_find_each_term_s_part(fit):
    tests = fit.term_tests()
    assert tests["df"].groupby("term", sort=False).first().to_dict() == {
        "diet": 2,
        "time": 1,
        "diet:time": 2,
    }
    found = set(tests.index[tests["q_value"] < 0.01])
    assert {("diet", "all"), ("diet", "p0"), ("diet:time", "all"), ("diet:time", "p1")} <= found
    assert {part for _, part in found} <= {"all", "p0", "p1"}
    pd.testing.assert_frame_equal(fit.term_tests(), tests)


@pytest.mark.parametrize("model", ["lognormal", "dirichlet"])
def test_a_term_test_of_two_parts_is_an_analysis_of_variance(model):
    rng, level = np.random.default_rng(0), np.arange(90) % 3
    ratios = rng.normal(0.12 * level, 0.3)
    rows = pd.DataFrame(
        {"a": special.expit(ratios), "b": special.expit(-ratios), "g": level.astype(str)}
    )
    tests = pms.fit(rows, model, formula="~ g", **QUIET).term_tests().loc["g"]
    expected = stats.f_oneway(*(ratios[level == each] for each in range(3)))
    np.testing.assert_allclose(np.log(tests["p_value"]), np.log(expected.pvalue), rtol=0.25)
    np.testing.assert_allclose(tests["explained"], 1 / (1 + 87 / (2 * expected.statistic)))


def test_a_term_explains_nothing_of_a_part_that_stood_still():
    rng = np.random.default_rng(0)
    arm = np.arange(80) % 2
    logs = rng.normal(np.outer(arm, [4, 3, 0, 0, 0, 0, 0, 0]), 0.3)
    rows = pd.DataFrame(special.softmax(logs, 1), columns=list("abcdefgh")).assign(arm=arm)
    tests = pms.fit(rows, "lognormal", formula="~ arm", **QUIET).term_tests().loc["arm"]
    centred = np.linalg.lstsq(np.vander(arm, 2), logs - logs.mean(1, keepdims=True))[1]
    noise = centred / len(arm)
    expected = np.array([4, 3]) ** 2 / 4
    np.testing.assert_allclose(tests["explained"][1:3], expected / (expected + noise[:2]), 0.01)
    # Of the other parts' centred logs it explains seven tenths, and of their own only by chance.
    still = logs[:, 2:] - logs[:, 2:].mean(1, keepdims=True)
    by_chance = np.corrcoef(arm, still.T)[0, 1:] ** 2
    np.testing.assert_allclose(tests["explained"][3:], by_chance, atol=0.03)


@pytest.mark.parametrize("is_within", [False, True])
def test_the_overall_test_holds_its_level_with_groups_and_correlated_parts(is_within):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(12), [2, 3, 6] * 4)
    units, rows = sparse.csr_array(np.eye(12)[subject].T), len(subject)
    term = rng.normal(size=(rows, 1)) if is_within else subject[:, None] % 2 * 1.0

    def test(effect):
        response = rng.normal(size=(12, 30))[subject] * term + rng.normal(size=(rows, 30))
        response += rng.normal(size=(12, 1))[subject] + effect * term
        if not is_within:
            response = (
                rng.normal(size=(12, 30))[subject] + rng.normal(size=(rows, 1)) + effect * term
            )
        return p_value(response, term, np.ones((rows, 1)), units, not is_within, rng) <= 0.05

    assert stats.binomtest(sum(test(0) for _ in range(200)), 200, 0.05).pvalue > 0.005
    assert np.mean([test(1.5) for _ in range(10)]) > 0.7


@pytest.mark.parametrize("model", ["lognormal", "dirichlet"])
def test_presence_is_a_log_odds_ratio(model):
    rng, arm = np.random.default_rng(0), np.arange(300) % 2
    chances = np.column_stack([np.where(arm, 0.3, 0.8), np.full((300, 3), [0.6, 1, 1])])
    rows = pd.DataFrame(
        rng.gamma(20, size=(300, 4)) * (rng.random((300, 4)) < chances), columns=list("abcd")
    )
    fit = pms.fit(rows.assign(arm=arm), model, formula="~ arm", zeros="absent", **QUIET)
    found, cells = (
        fit.changes(of="presence").droplevel(0),
        pd.crosstab(arm, rows["a"] > 0).to_numpy(),
    )
    assert found.loc["a", "log_fold_change"] == pytest.approx(
        np.log(stats.fisher_exact(cells)[0]), abs=0.05
    )
    assert found.loc["a", "se"] == pytest.approx(np.sqrt((1 / cells).sum()), rel=0.1)
    assert (called(found), found.loc["c", "note"]) == (["a"], "always there")
    assert list(fit.term_tests(of="presence").query("q_value < 0.05").index) == [
        ("arm", "all"),
        ("arm", "a"),
    ]
    assert "odds ratio" in pms.plots.changes(fit.changes(of="presence"))[0].get_xlabel()


def test_groups_that_do_not_differ_hardly_widen_the_error_of_presence():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.gamma(20, size=(96, 4)), columns=list("abcd"))
    rows = rows.assign(a=rows["a"] * (rng.random(96) < 0.6), id=np.arange(96) // 2)
    rows["arm"] = rows["id"] % 2
    options = {"formula": "~ arm + (1 | id)", "zeros": "absent", "method": "laplace"} | QUIET
    found = pms.fit(rows, "lognormal", **options).changes(of="presence")["se"].iloc[0]
    cells = pd.crosstab(rows["arm"], rows["a"] > 0).to_numpy()
    assert 0.95 < found / np.sqrt((1 / cells).sum()) < 1.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "presence"}, 'zeros="absent"'),
        ({"of": "share"}, "not 'share'"),
        ({"contrast": "diet:diet"}, "different covariates"),
        ({"contrast": "diet:colour"}, "colour"),
        ({"contrast": []}, "0 contrasts"),
    ],
)
def test_bad_questions_are_explained(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.changes(**options)


def test_the_figures_have_a_curve_for_each_group_and_say_what_they_leave_out(fit):
    axes = pms.plots.effects(fit, "time", by="diet")
    figure = axes[0].figure
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list("abc")
    assert figure.get_supxlabel() == "The 12 largest of 16 parts. It leaves out 4."
    rises = [np.divide(*line.get_ydata()[::-1]) for line in axes[1].lines]
    assert max(rises[:2]) < 1.4 < 2 < rises[2]
    label = pms.plots.changes(fit.changes("time"), named=5)[-1].get_xlabel()
    assert "Natural log" in label
    assert "left out: 11" in label


def test_rare_parts_are_pooled():
    rows = pd.DataFrame(
        {"a": [5, 6, 7, 8], "b": [1, 2, 0, 0], "c": [0, 0, 0, 3], "d": [0, 4, 0, 0]}
    )
    model = pms.models.dm(rows, min_prevalence=0.5)
    assert model.coords["part"] == ("a", "b", "rest")
    assert model.rvs_to_values[model["x"]].data[:, 2].tolist() == [0, 4, 0, 3]
    for bad, message in ((10, "such as 0.1"), (0.9, "commonest is in 50%")):
        with pytest.raises(pms.DataError, match=message):
            pms.models.dm(rows[list("bcd")], min_prevalence=bad)


def test_the_command(table, tmp_path, capsys):
    table.drop(columns="load").to_csv(tmp_path / "rows.csv", index=False)
    flags = [f"--contrast={each}" for each in ("diet=a,b", "diet=b,c", "diet:time")]
    flags += ["--formula", "~ diet * time + (1 | id)", "--min-prevalence", "0.1"]
    flags += ["--method", "laplace", "--seed", "1"]
    assert main(["changes", str(tmp_path / "rows.csv"), *flags, "--out", str(tmp_path)]) == 0
    assert "'lognormal_multinomial'" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "changes.csv")["contrast"].nunique() == 4
    assert pd.read_csv(tmp_path / "term_tests.csv")["term"].nunique() == 3


def test_planted_changes_read_at_their_size_in_a_real_table():
    rows = shared_table("counts/dietswap").set_index("sample")
    rng, arm = np.random.default_rng(0), np.random.default_rng(1).permutation(len(rows)) % 2
    rows = rows.loc[:, (rows > 0).mean() >= 0.2]
    truth = np.zeros(rows.shape[1])
    truth[::5] = np.resize([0.7, -1.4, 2.3, -0.7, 1.4, -2.3], len(truth[::5]))
    thinned = rng.binomial(rows, np.exp(np.minimum(np.outer(2 * arm - 1, truth), 0)))
    rows = pd.DataFrame(thinned, columns=rows.columns)
    found = pms.fit(
        rows.assign(arm=arm), COUNTS, parts=list(rows), formula="~ arm", **QUIET
    ).changes()
    assert abs((found["log_fold_change"][truth != 0] / truth[truth != 0]).mean() - 1) < 0.15
    assert ((found["lower"] < truth) & (truth < found["upper"])).mean() > 0.85


def test_neutrophils_that_controls_lack_are_called():
    rows = shared_table("counts/lavage_cells").set_index("sample")
    fit = pms.fit(rows, COUNTS, formula="~ group", method="laplace", **QUIET)
    found = fit.changes({"group": ("HC", "S")}).droplevel(0)
    assert set(called(found.query("log_fold_change > 0"))) >= {"Neutrophil", "Plasma"}
