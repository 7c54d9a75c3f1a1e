"""Covariates of every type and spelling, in a fit and in new rows."""

import datetime
import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import pymc_simplex as pms
from pymc_simplex.formulas.design import Design
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.models.arguments import bind
from pymc_simplex.models.lookup import family_of

QUIET = {"random_seed": 1, "progressbar": False}
PARTS = ["B", "T", "NK"]
COUNTS = pd.DataFrame(np.random.default_rng(0).multinomial(400, [0.5, 0.3, 0.2], 12), columns=PARTS)
VISITS = COUNTS.assign(patient=np.repeat(np.arange(101, 107), 2), time=["pre", "post"] * 6)


def regression(table, formula, **options):
    return bind(family_of("dm"), table, None, {"formula": formula, **options}).predictors[LOCATION]


@pytest.mark.parametrize(
    "dtype", ["uint8", "int16", "Int16", "int16[pyarrow]", "float16", "object"]
)
def test_arithmetic_is_that_of_floats_whatever_the_type(dtype):
    x, y = np.arange(10.0, 251, 10), np.tile([250.0, 3, 170, 90, 201], 5)
    rows = pd.DataFrame({"x": x, "y": y}).astype(int).astype(dtype)
    design = Design("I(x ** 2) + x:y + np.log(x) + np.abs(y - x) + poly(y, 2, raw=True)", rows)
    expected = np.column_stack([x**2, x * y, np.log(x), abs(y - x), y, y**2])
    np.testing.assert_allclose(design.matrix(rows), expected, rtol=1e-14)
    np.testing.assert_allclose(design.matrix(rows[::-1]), expected[::-1], rtol=1e-14)


def test_a_fit_on_short_integers_is_the_fit_on_floats():
    depth = pd.DataFrame({"depth": np.arange(5.0, 251, 5)})
    truth, formula = {"coef": [[0, 0], [1e-5, -1e-5]], "phi": 300}, "~ I(depth ** 2)"
    table = pms.simulate("dirichlet", truth, covariates=depth, formula=formula, random_seed=1)
    short, floats = (
        pms.fit(table.astype({"depth": dtype}), "dirichlet", formula=formula, **QUIET).predict(
            {"depth": np.array([250], dtype)}, mean=True
        )
        for dtype in ("int16", "float64")
    )
    np.testing.assert_allclose(short, floats)
    share = short[:, 0, 0]
    assert abs(share.mean() - 1 / (1 + np.exp(-2e-5 * 250**2))) < 4 * share.std()


def test_large_integers_stay_exact():
    rows = pd.DataFrame({"t": 2**60 + np.arange(3)})
    assert Design(f"I(t - {2**60})", rows).matrix(rows).ravel().tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", ["patient", "subject_id", "Mouse", "cage", "animal no"])
def test_an_id_as_a_slope_gets_a_warning_whose_advice_works(name):
    table, written = VISITS.rename(columns={"patient": name}), f"`{name}`" if " " in name else name
    with pytest.warns(pms.DataWarning, match="fitted as a slope") as caught:
        regression(table, f"~ time + {written}")
    for advice, terms in ((f"(1 | {written})", 1), (f"C({written})", 6), (f"I({written})", 2)):
        assert advice in str(caught[-1].message)
        assert len(regression(table, f"~ time + {advice}").design.terms) == terms


def test_a_fit_warns_of_an_id_once_and_of_a_dose_never():
    with pytest.warns(pms.DataWarning, match=r"\(1 \| patient\)") as caught:
        pms.fit(VISITS, "dm", formula="~ time + patient", **QUIET)
    assert [each.category for each in caught].count(pms.DataWarning) == 1
    assert regression(VISITS.rename(columns={"patient": "dose"}), "~ time + dose")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ z + z**2", r"write I\(z\*\*2\)"),
        ("~ z - time", "removes 'time', which is not among"),
        ("~ z + lab", "only the level 'a'"),
    ],
)
def test_a_piece_with_no_effect_gets_a_warning(formula, message):
    with pytest.warns(pms.DataWarning, match=message):
        found = regression(VISITS.assign(z=np.arange(12.0), lab="a"), formula, parts=PARTS)
    assert found.design.terms == ["z"]


@pytest.mark.parametrize("formula", ["~ {}", "~ C({})", "~ {} + (1 | patient)", "~ (1 | {})"])
@pytest.mark.parametrize(
    "name", ["body-site", "a-longer-name", "pre/post", "visit (arm)", "2nd go"]
)
def test_a_name_that_needs_backticks_is_shown_in_them(name, formula):
    table = VISITS.rename(columns={"time": name})
    with pytest.raises(pms.DataError, match=re.escape(f"`{name}`")):
        pms.fit(table, "dm", formula=formula.format(name))
    assert name in regression(table, formula.format(f"`{name}`"), parts=PARTS).design.covariates


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("usual", "other"), [("s 1", "s\u00a01"), ("sud", "\uff53\uff55\uff44"), ("sé", "se\u0301")]
)
def test_spellings_that_unicode_equates_are_one_level(usual, other, dtype):
    table = COUNTS.assign(site=pd.Series(["east", other, usual] * 4, dtype=dtype))
    with pytest.warns(pms.DataNotice, match="taken as one level"):
        design = regression(table, "~ site").design
    assert design.terms == [f"site[{usual}]"]
    assert design.matrix(table).ravel().tolist() == [0, 1, 1] * 4
    assert design.matrix(pd.DataFrame({"site": [other, "east"]})).ravel().tolist() == [1, 0]
    grouped = regression(table, "~ (1 | site)").design
    assert grouped.codes(grouped.groups["site"], table).tolist() == [0, 1, 1] * 4


def test_a_lone_spelling_keeps_its_name():
    assert Design("unit", pd.DataFrame({"unit": ["m", "m²"]})).terms == ["unit[m²]"]


@pytest.mark.parametrize("other", ["south.", "South", "south\u00a0", "so\u200buth", "south。"])
def test_levels_that_only_look_alike_stay_apart_with_a_warning(other):
    with pytest.warns(pms.DataWarning, match="differ only in case or spaces"):
        found = regression(COUNTS.assign(site=["east", "south", other] * 4), "~ site")
    assert len(found.design.terms) == 2


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        ([Decimal("0.1"), Decimal("0.2")], [0.2, 0.1]),
        (np.array([0.1, 0.2], "float32"), [0.2, 0.1]),
        ([1, 2], ["2", "1"]),
        (["01", "02"], [2, 1]),
        ([datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)], ["2020-01-02", "2020-01-01"]),
        (pd.date_range("2020", periods=2), [datetime.date(2020, 1, 2), datetime.date(2020, 1, 1)]),
        (pd.period_range("2020", periods=2, freq="M"), ["2020-02", "2020-01"]),
    ],
)
def test_new_rows_may_give_a_level_in_another_type(fitted, new):
    design = Design("C(x) + (1 | x)", pd.DataFrame({"x": fitted}))
    assert design.matrix(pd.DataFrame({"x": new})).ravel().tolist() == [1, 0]
    assert design.codes(design.groups["x"], pd.DataFrame({"x": new})).tolist() == [1, 0]


def test_new_rows_that_only_resemble_the_fitted_ones_are_refused():
    rows = pd.DataFrame({"id": ["01", "02", "02"], "z": [1.0, 2, 4]})
    design = Design("id + z", rows)
    with pytest.raises(pms.DataError, match="levels that the fitted data lack: '1'"):
        design.matrix(rows.assign(id="1"))
    for wrong in ("deep", pd.Timestamp("2020")):
        with pytest.raises(pms.DataError, match="'z' was fitted with values such as 1"):
            design.matrix(rows.assign(z=wrong))


def test_an_ambiguous_date_is_refused():
    design = Design("C(day)", pd.DataFrame({"day": pd.to_datetime(["2024-01-02", "2024-02-01"])}))
    with pytest.raises(pms.DataError, match="new data have '01/02/2024'"):
        design.matrix(pd.DataFrame({"day": ["2024-02-01", "01/02/2024"]}))


def test_new_text_is_compared_in_the_order_of_the_fitted_categories():
    order = ["low", "mid", "high"]
    design = Design("I(x > 'low')", pd.DataFrame({"x": pd.Categorical(order, order)}))
    assert design.matrix(pd.DataFrame({"x": ["high", "low"]})).ravel().tolist() == [1, 0]
    with pytest.raises(pms.DataError, match="cannot be worked"):
        design.matrix(pd.DataFrame({"x": ["huge", "low"]}))


def test_a_date_is_not_guessed_to_be_a_category():
    with pytest.raises(pms.DataError, match=r"For a category write C\(day\)"):
        Design("day", pd.DataFrame({"day": pd.date_range("2020", periods=3)}))


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    counts = rng.multinomial(200, rng.dirichlet([20, 12, 8], 30))
    return pd.DataFrame(counts, columns=PARTS).assign(site=list("nsw") * 10, z=np.arange(30) / 4)


@pytest.fixture(scope="module")
def fit(table):
    return pms.fit(table, "dm", formula="~ site + z", **QUIET)


def test_pyarrow_columns_give_the_same_fit(table, fit):
    arrow = pd.read_csv(io.StringIO(table.to_csv(index=False)), dtype_backend="pyarrow")
    other = pms.fit(arrow, "dm", formula="~ site + z", **QUIET)
    pd.testing.assert_frame_equal(other.summary(), fit.summary())
    pd.testing.assert_frame_equal(other.effects(), fit.effects())
    assert fit.predict(arrow[:4], mean=True).equals(fit.predict(table[:4], mean=True))


def test_decimals_are_numbers(table, fit):
    other = pms.fit(table.assign(z=table["z"].map(Decimal)), "dm", formula="~ site + z", **QUIET)
    pd.testing.assert_frame_equal(other.effects(), fit.effects())
    assert len(pms.plots.effects(other, "z")) == 3


@pytest.mark.parametrize("form", ["polars", "pyarrow", "records"])
def test_new_rows_come_in_any_form_that_a_fit_takes(table, fit, form):
    def converted(columns):
        if form == "records":
            return pd.DataFrame(columns).to_dict("records")
        library = pytest.importorskip(form)
        return library.DataFrame(columns) if form == "polars" else library.table(columns)

    new = {"site": ["w", "n"], "z": [1.0, 5.0]}
    assert fit.predict(converted(new), mean=True).equals(fit.predict(new, mean=True))
    if form != "records":
        pd.testing.assert_frame_equal(fit.effects(converted(new)), fit.effects(new))
    truth = {"coef": [[0, 0], [1, -1]], "phi": 20}
    theirs, ours = (
        pms.simulate("dirichlet", truth, covariates=rows, formula="~ z", random_seed=1)
        for rows in (converted(new), pd.DataFrame(new))
    )
    pd.testing.assert_frame_equal(theirs, ours)


def test_new_rows_of_no_known_form_are_explained(fit):
    with pytest.raises(pms.DataError, match="pass rows="):
        fit.predict(5)
    with pytest.raises(pms.DataError, match="must have one length"):
        fit.predict({"site": ["n"], "z": [1, 2]})
