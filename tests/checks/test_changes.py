import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from shared_files import shared_table

import pymc_simplex as pms
from pymc_simplex.cli import main
from pymc_simplex.results.changes.sandwich.variance import _small_sample
from pymc_simplex.results.changes.typical import typical_weights

pytestmark = pytest.mark.slow
QUIET = {"random_seed": 1, "progressbar": False}
PARTS = [f"p{j}" for j in range(12)]
RISE = np.array([1.8, 0.9, 1.2, -0.9, *[0.0] * 8])


@pytest.fixture(autouse=True)
def _changes_warn_just_where_they_mark_a_size(monkeypatch):
    """A third of the parts here are dispersed enough to be understated."""
    changes = pms.Fit.changes

    def checked(*arguments, **keywords):
        with warnings.catch_warnings(record=True, action="always") as said:
            found = changes(*arguments, **keywords)
        others = [x for x in said if not str(x.message).startswith("Sizes are understated")]
        assert len(said) - len(others) == found["understated"].any()
        for each in others:
            warnings.warn(each.message, stacklevel=2)
        return found

    monkeypatch.setattr(pms.Fit, "changes", checked)


@pytest.fixture(scope="module")
def table():
    """Log-normal amounts, so that every model here is wrong. Only males respond in p11."""
    rng, treated, male = np.random.default_rng(0), np.arange(80) % 2, np.arange(80) // 40
    logs = rng.normal(np.linspace(2, 0, 12), np.tile([0.15, 0.3, 0.7], 4), (80, 12))
    logs += np.outer(treated, RISE)
    logs[:, 11] += 2.0 * treated * male
    amounts = np.exp(logs)
    counts = rng.multinomial(5000, amounts / amounts.sum(1, keepdims=True))
    return pd.DataFrame(counts, [f"s{i}" for i in range(80)], PARTS).assign(
        arm=np.where(treated, "drug", "control"), sex=np.where(male, "m", "f"), load=amounts.sum(1)
    )


@pytest.fixture(scope="module")
def fit(table):
    return pms.fit(table, "scaled_dm", parts=PARTS, formula="~ arm * sex", **QUIET)


FEMALES = {"arm": ("control", "drug"), "sex": "f"}


@pytest.mark.parametrize("reference", ["typical", ["p6", "p9"], "load"])
def test_each_reference_that_holds_finds_the_true_changes(fit, reference):
    found = fit.changes(FEMALES, reference=reference, fdr=0.01, prob=0.999).droplevel(0)
    assert ((found["lower"] <= RISE) & (found["upper"] >= RISE)).all()
    assert found["changed"].tolist() == (RISE != 0).tolist()
    assert (
        str(reference[0] if isinstance(reference, list) else reference) in str(found).split("\n")[0]
    )


def test_plain_shares_fall_where_others_rise(fit, table):
    found = fit.changes(FEMALES, reference="total").droplevel(0)
    shares = (table[PARTS] / 5000)[table["sex"] == "f"].groupby(table["arm"]).mean()
    plain = np.log(shares.loc["drug"] / shares.loc["control"])
    assert ((found["lower"] < plain) & (plain < found["upper"])).all()
    assert (found["upper"].iloc[[4, 6, 7, 9, 10]] < 0).all()


def test_contrasts_within_a_level_and_over_all_rows(fit):
    males, females = (fit.changes({"arm": None, "sex": sex}, reference="p6") for sex in "mf")
    assert males.index[0] == ("arm: control to drug at sex = m", "p0")
    assert [each["changed"].iloc[-1] for each in (males, females)] == [True, False]
    both = fit.changes(reference="p6")
    assert both.index.unique(0).tolist() == ["arm: control to drug", "sex: f to m"]
    average = (males["log_fold_change"].to_numpy() + females["log_fold_change"].to_numpy()) / 2
    np.testing.assert_allclose(both["log_fold_change"][:12], average, atol=1e-12)
    assert both.loc[("arm: control to drug", "p6")].iloc[:3].tolist() == [0, 0, 0]


def test_a_threshold_asks_for_a_least_size(fit):
    found = fit.changes(FEMALES, threshold=1.3)
    assert found.query("changed").index.get_level_values("part").tolist() == ["p0"]


def test_loads_may_be_given_after_loading(fit, table, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = pms.load(tmp_path / "fit.nc")
    with pytest.raises(pms.DataError, match="Pass the values themselves"):
        loaded.changes("arm", reference="load")
    expected = fit.changes("arm", reference="load")
    pd.testing.assert_frame_equal(loaded.changes("arm", reference=table["load"][::-1]), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": "laod"}, "no column 'laod'.*'load'"),
        ({"reference": ["p1", "q"]}, "'q'"),
        ({"reference": "sex"}, "must be a positive number"),
        ({"reference": [1.0, 2.0]}, "each of the 80 rows"),
        ({"threshold": -1}, "0 or more"),
        ({"fdr": 5}, "between 0 and 1"),
        ({"contrast": {"arm": "drug"}}, "two values"),
        ({"contrast": {"arm": ("drug", "drug")}}, "two different values"),
        ({"contrast": {"arm": ("drug", "placebo")}}, "placebo"),
    ],
)
def test_bad_questions_are_explained(fit, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit.changes(**arguments)


def test_one_precision_is_called_out_and_its_changes_are_widened(table):
    females = table.query("sex == 'f'").drop(columns="load")
    females = pd.concat([females] * 3, ignore_index=True)
    with pytest.warns(pms.FitWarning, match='too narrow.*"lognormal_multinomial"'):
        fit = pms.fit(females, "dm", formula="~ arm", **QUIET)
    # An independent standard error: of the maximum, over resampled rows.
    resampled = pms.mle(females, "dm", formula="~ arm", bootstrap=60, **QUIET).bootstrap["coef"][
        :, 1
    ]
    errors = pd.Series((resampled - resampled[:, [0]]).std(0), PARTS).drop("p0")
    found = fit.changes(reference="p0").droplevel(0).drop("p0")
    ours = (found["upper"] - found["lower"]) / 4 / errors
    with pytest.warns(pms.FitWarning, match="understated"):
        own = fit.contrasts("p0").loc["arm[drug]", "sd"] / errors
    assert own.min() < 0.7
    assert 0.75 < ours.min() <= ours[own.idxmin()] < 1.33


@pytest.mark.parametrize(
    "name", ["logistic_normal", "basis_independent", "logistic_normal_multinomial"]
)
def test_with_groups_the_errors_are_those_of_a_t_test_on_the_groups_means(name):
    rng, subject = np.random.default_rng(1), np.repeat(np.arange(24), 3)
    logs = rng.normal(0, [0.1, 0.2, 0.9], (24, 3))[subject] + rng.normal(0, 0.2, (72, 3))
    shares = np.exp(logs) / np.exp(logs).sum(1, keepdims=True)
    values = np.round(shares * 3000) if name.endswith("multinomial") else shares
    table = pd.DataFrame(values, columns=list("abc")).assign(id=subject.astype(str), x=subject % 2)
    fit = pms.fit(table, name, formula="~ x + (1 | id)", **QUIET)
    means = (logs[:, 1:] - logs[:, :1]).reshape(24, 3, 2).mean(1)
    expected = stats.ttest_ind(means[1::2], means[::2]).confidence_interval()
    found = fit.changes(reference="a").iloc[1:]
    width = (found["upper"] - found["lower"]).to_numpy() / (expected.high - expected.low)
    # The steady ratio's interval never falls far below the model's own, which is too wide for it.
    assert 0.8 < width[1] < 1.2 < width[0] + 0.3


def test_the_degrees_of_freedom_are_those_of_the_plain_cases():
    design, weights = np.column_stack([np.ones(12), np.arange(12) // 6]), np.array([0.0, 1])
    pairs = sparse.csr_array(np.kron(np.eye(6), np.ones(2)))
    assert _small_sample(design, weights, sparse.csr_array(np.eye(12))) == pytest.approx((1.2, 10))
    assert _small_sample(design, weights, pairs) == pytest.approx((1.5, 4))


def test_changes_that_go_one_way_do_not_bias_the_typical_part():
    rng, truth, errors = np.random.default_rng(0), np.repeat([0.0, -1.0], [26, 14]), []
    for _ in range(40):
        estimates = truth + rng.normal(0, 0.3, 40)
        weights, _ = typical_weights(estimates + rng.normal(0, 0.3, (300, 40)))
        errors.append([weights @ estimates, np.median(estimates)])
    ours, median = np.mean(errors, 0)
    assert abs(ours) < abs(median) / 2


def test_enterocytes_rise_with_salmonella():
    mice = shared_table("haber_cell_counts")
    mice["condition"] = mice.pop("Mouse").str.rpartition("_")[0]
    fit = pms.fit(mice, "scaled_dm", formula="~ condition", **QUIET)
    found = fit.changes({"condition": ("Control", "Salm")}).droplevel(0)
    assert found.query("changed").index.tolist() == ["Enterocyte"]


def test_the_figure_shows_the_table(fit):
    found = fit.changes(FEMALES)
    (ax,) = pms.plots.changes(found)
    ordered = found.droplevel(0).sort_values("log_fold_change")
    assert [label.get_text() for label in ax.get_yticklabels()] == ordered.index.tolist()
    np.testing.assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 0], ordered[["lower", "upper"]]
    )
    assert "typical" in ax.get_xlabel()
    above, below = pms.plots.changes(found, named=4)
    assert len(above.collections[0].get_segments()) == 12
    assert {label.get_text() for label in below.get_yticklabels()} == set(PARTS[:4])


def test_an_open_interval_has_a_note_and_an_arrowhead():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.poisson([250, 150, 100], (20, 3)), columns=["a", "b", "c"])
    rows["arm"] = ["before"] * 10 + ["later"] * 10
    rows.loc[11:, "c"] = 0
    fit = pms.fit(rows, "dm", formula="~ arm", random_seed=1, progressbar=False)
    found = fit.changes(reference="total")
    assert np.isinf(found["lower"]).tolist() == [False, False, True]
    assert found["note"].str.startswith("open").tolist() == [False, False, True]
    (ax,) = pms.plots.changes(found)
    assert "Arrowheads" in ax.get_xlabel()
    assert ax.collections[1].get_offsets()[0, 0] < found["log_fold_change"].min()


def test_from_two_files_on_the_command_line(table, tmp_path, capsys):
    females = table.query("sex == 'f'").rename_axis("sample")
    females[PARTS].to_csv(tmp_path / "counts.csv")
    females.drop(columns=PARTS)[::-1].to_csv(tmp_path / "samples.csv")
    flags = [
        "changes",
        tmp_path / "counts.csv",
        "--metadata",
        tmp_path / "samples.csv",
        "--seed",
        1,
    ]
    flags = list(map(str, [*flags, "--formula", "~ arm", "--reference", "load", "--out", tmp_path]))
    assert main([*flags, "--contrast", "arm=control,placebo"]) == 1
    assert "placebo" in capsys.readouterr().err
    assert main([*flags, "--contrast", "arm=drug,control", "--fdr", "0.01"]) == 0
    assert "reference: the total loads in 'load'" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "changes.csv")
    assert (np.sign(written["log_fold_change"]) * written["changed"] == -np.sign(RISE)).all()
    assert (tmp_path / "changes.png").read_bytes().startswith(b"\x89PNG")


SHORT = QUIET | {"chains": 2, "draws": 400, "retries": 0}
EIGHT = list("abcdefgh")


def closed(logs, **columns):
    shares = pd.DataFrame(special.softmax(logs, 1), columns=EIGHT)
    return {"data": shares.assign(**columns), "parts": EIGHT, **SHORT}


def half_widths(found):
    return ((found["upper"] - found["lower"]) / 2).to_numpy()


@pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")
class TestAwkwardDesigns:
    def test_group_slopes_widen_every_reference(self):
        rng, subject, time = np.random.default_rng(0), np.repeat(range(10), 6), np.tile([0, 1], 30)
        slopes = rng.normal(0, 0.7, (10, 8))
        logs = rng.normal(0, 0.1, (60, 8)) + slopes[subject] * time[:, None]
        table = closed(logs, id=subject.astype(str), time=time, load=np.exp(logs).sum(1))
        fit = pms.fit(model="scaled_dirichlet", formula="~ time + (time | id)", **table)
        expected = np.median(stats.t.ppf(0.975, 9) * stats.sem(slopes))
        for reference in ("typical", "total", "load"):
            assert 0.7 < np.median(half_widths(fit.changes(reference=reference))) / expected < 1.4

    def test_a_bloom_does_not_move_the_other_absolute_amounts(self):
        rng, treated = np.random.default_rng(0), np.repeat([0, 1], 30)
        logs = rng.normal(0, 0.2, (60, 8))
        logs[:, 0] += treated * rng.normal(3, 1.5, 60)
        table = closed(logs, x=treated, load=np.exp(logs).sum(1))
        found = pms.fit(model="scaled_dirichlet", formula="~ x", **table).changes(reference="load")
        assert found["changed"].tolist() == [True] + [False] * 7

    @pytest.mark.parametrize("groups", ["(1 | id) + (1 | batch)", "(1 | id / half)", "(1 | cage)"])
    def test_groups_are_never_split_under_a_contrast_between_them(self, groups):
        rng, row = np.random.default_rng(0), np.arange(64)
        columns = {
            "id": row // 4,
            "batch": row % 4,
            "half": row % 2,
            "cage": np.minimum(row // 16, 2),
        }
        unit = columns["cage" if "cage" in groups else "id"]
        logs = rng.normal(0, 0.15, (64, 8)) + rng.normal(0, 0.4, (16, 8))[unit]
        table = closed(logs, x=row // 32, **{k: v.astype(str) for k, v in columns.items()})
        fit = pms.fit(model="dirichlet", formula=f"~ x + {groups}", **table)
        own = fit.contrasts("h").loc["x"]
        assert (
            0.7 < np.median(half_widths(fit.changes(reference="h"))[:-1] / half_widths(own)) < 1.5
        )
        assert "intervals" not in [each.topic for each in fit.diagnose().problems]

    def test_alternating_rows_all_count_and_levels_may_be_text(self):
        rng, row = np.random.default_rng(0), np.arange(600)
        logs = rng.normal(0, 0.1, (600, 8))
        logs[:, 0] += (row % 2) * (row >= 300)
        table = closed(logs, x=row >= 300, odd=row % 2)
        fit = pms.fit(model="dirichlet", formula="~ x * odd", **table)
        found = fit.changes({"x": ("False", "true")}, reference="total")["log_fold_change"]
        expected = np.log(table["data"].groupby("x")["a"].mean()).diff().iloc[1]
        assert found.iloc[0] == pytest.approx(expected, abs=0.02)
        assert len(fit.changes(["x", "odd"], reference={"b", "c"})) == 16

    def test_a_spike_in_that_was_left_out_is_questioned(self, table):
        fit = pms.fit(table, "scaled_dm", parts=PARTS[:6], formula="~ arm", **SHORT)
        with pytest.warns(pms.DataWarning, match="spike-in"):
            fit.changes(reference="p6")
