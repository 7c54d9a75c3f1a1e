"""A saved regression predicts as it did when it was fitted."""

import datetime
import json
import pickle
import sys
import uuid
from decimal import Decimal
from fractions import Fraction

import h5netcdf
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_regressions import FOLDER, fitted_rows, new_rows, outcome
from scipy.special import softmax
from shared_files import shared_path

import pymc_simplex as pms
from pymc_simplex.fitting.format1 import formulas as format1
from pymc_simplex.formulas.design import Design
from pymc_simplex.modelling.pilots import group_variables
from pymc_simplex.modelling.refits import on_table
from pymc_simplex.modelling.terms.roles import LOCATION

BRIEF = {"draws": 10, "chains": 2, "tune": 30, "starts": 1, "retries": 0, "progressbar": False}
PAST_THE_DATA = "'depth' was fitted from 3 to 240"
MISREAD = FOLDER / "format-1-pymc6-misread.nc"


@pytest.fixture(autouse=True)
def _without_formulae(monkeypatch):
    """What never imports formulae cannot depend on its version."""
    monkeypatch.setitem(sys.modules, "formulae", None)


def assert_as_recorded(fit, path):
    found, expected = outcome(fit), json.loads(path.with_suffix(".json").read_text())
    assert (found["terms"], found["baselines"]) == (expected["terms"], expected["baselines"])
    for name in ("log_likelihood", "means"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8)


def means_by_hand(fit, columns):
    coef = fit.idata["posterior"]["coef"].stack(sample=("chain", "draw")).transpose("sample", ...)
    return softmax(np.column_stack([np.ones(len(columns[0])), *columns]) @ coef.values, axis=-1)


@pytest.mark.parametrize("path", sorted({*FOLDER.glob("*.nc")} - {MISREAD}), ids=lambda p: p.stem)
def test_saved_regressions_predict_as_they_did(path, tmp_path):
    fit = pms.load(path)
    assert_as_recorded(fit, path)
    fit.save(tmp_path / "again.nc")
    assert_as_recorded(pms.load(tmp_path / "again.nc"), path)


def test_a_misread_fit_keeps_its_design_and_warns_each_time(tmp_path):
    for path in (MISREAD, tmp_path / "again.nc"):
        with pytest.warns(pms.FitWarning, match="misread the formula") as caught:
            fit = pms.load(path)
        assert len(caught) == 2  # The precision's formula was misread too.
        with pytest.warns(pms.FitWarning, match=PAST_THE_DATA):
            assert_as_recorded(fit, MISREAD)
        fit.save(tmp_path / "again.nc")
    new = new_rows()
    z, a, wrapped = new["z"], new["a"], new["depth"].to_numpy() ** 2
    places = [new["place"] == level for level in ("bay\u00a01", "cape")]
    expected = means_by_hand(fit, [np.exp(z**2 / 4), wrapped, a * z + 1, *places])
    with pytest.warns(pms.FitWarning, match=PAST_THE_DATA):
        np.testing.assert_allclose(fit.predict(new, mean=True, draws=10), expected)
    assert len(fit.effects()) == 3 * (3 + 2)


def test_a_loaded_design_reaches_refits_and_workers():
    with pytest.warns(pms.FitWarning):
        record = pms.load(MISREAD)._record
    expected = record.predictors[LOCATION].design.matrix(fitted_rows())
    sent = pickle.loads(pickle.dumps(record))
    for other in (sent, on_table(record, record.table.take(slice(9)))):
        np.testing.assert_array_equal(
            other.predictors[LOCATION].design.matrix(fitted_rows()), expected
        )
    grouped = pms.load(FOLDER / "format-1-pymc6-levels.nc")._record
    refit = on_table(grouped, grouped.table)
    assert set(refit.hints.fixed_in_search) == set(group_variables(grouped.spec)) != set()
    assert refit.predictors[LOCATION].design.terms == grouped.predictors[LOCATION].design.terms


def test_the_shared_spline_by_site():
    fit = pms.load(shared_path("inputs/spline_by_site.nc"))
    fitted = fit._record.table.covariates["depth"]
    new = pd.DataFrame({"site": list("nsw"), "depth": fitted.quantile([0.1, 0.5, 0.9]).values})
    t = (new["depth"] - fitted.min()) / np.ptp(fitted)
    sites = [new["site"] == level for level in "nsw"]
    basis = [3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]
    expected = means_by_hand(fit, [*sites[1:], *(b * site for b in basis for site in sites)])
    np.testing.assert_allclose(fit.predict(new, mean=True, draws=len(expected)), expected)


def test_format_1_columns_with_the_wrong_labels_get_the_right_ones():
    """formulae labelled a:b as if ``a`` were coded as it is in the last term."""
    cells = pd.MultiIndex.from_product([list("pqr")] * 3, names=list("abc")).to_frame(index=False)
    rows = cells.loc[cells.index.repeat(np.arange(27) + 1)].astype(object)
    right = Design("a:(b + c)**2", rows)
    wrong = [f"a[{a}]:b[{b}]" for a in "pqr" for b in "qr"]
    labels = [*right.terms[:2], *wrong, *right.terms[8:]]
    found = format1.recovered(
        "a:(b + c)**2", rows, dict(zip(labels, right.spread, strict=True)), {}
    )
    assert found.layout.misread
    assert found.layout.labels == right.terms != labels


def test_format_1_columns_that_cannot_be_rebuilt_are_refused():
    with pytest.raises(ValueError, match="does not give the columns that were fitted"):
        format1.recovered("~ z", pd.DataFrame({"z": [0.0, 2.0]}), {"z": 1.01}, {})


@pytest.mark.parametrize("name", ["open", "np.save", "eval", "__class__"])
def test_a_saved_design_can_call_only_what_a_formula_can(name, tmp_path):
    path, marker = tmp_path / "fit.nc", tmp_path / "ran"
    pms.load(FOLDER / "format-2-pymc5-transforms.nc").save(path)
    with h5netcdf.File(path, "a") as file:
        described = json.loads(file.attrs["fit"])
        args = [["literal", value, [], []] for value in (str(marker), "w")]
        described["designs"]["precision"]["factors"][0]["expression"] = ["call", name, args, []]
        file.attrs["fit"] = json.dumps(described)
    with pytest.raises(pms.DataError, match="damaged"):
        pms.load(path)
    assert not list(tmp_path.glob("ran*"))


def _days(numbers):
    return pd.Timestamp("2020-01-01") + pd.to_timedelta(numbers, "D")


def _each(function):
    return lambda numbers: pd.Series([function(int(n)) for n in numbers], dtype=object)


def _typed(dtype):
    return lambda numbers: pd.Series(numbers).astype(dtype)


def _arrow(make, kind):
    return lambda numbers: pd.Series(list(make(numbers)), dtype=pd.ArrowDtype(kind))


# Each turns whole numbers from 1 to 120 into a column with the same pattern of equal cells.
NUMBERS = {
    name: _typed(name)
    for name in (
        *("int8", "uint8", "int16", "int64", "uint64", "float16", "float64", "object"),
        *("Int8", "Float32", "Sparse[int64]", "int16[pyarrow]", "double[pyarrow]"),
    )
}
NUMBERS["float32"] = lambda numbers: pd.Series(numbers / 10, dtype="float32")
NUMBERS["Decimal"] = _each(lambda n: Decimal(n) / 10)
NUMBERS["arrow decimal"] = _arrow(NUMBERS["Decimal"], pa.decimal128(5, 1))
LEVELS = {
    "bool": lambda numbers: pd.Series(numbers == numbers.max()),
    "boolean": lambda numbers: pd.Series(numbers == numbers.max(), dtype="boolean"),
    "text": _each(str),
    "string": _typed("string"),
    "arrow text": _arrow(_each("é {}".format), pa.string()),
    "arrow dictionary": _arrow(_each(str), pa.dictionary(pa.int8(), pa.string())),
    "bytes": _each(lambda n: b"%d" % n),
    "tuple": _each(lambda n: (n, "a")),
    "Fraction": _each(lambda n: Fraction(n, 7)),
    "UUID": _each(lambda n: uuid.UUID(int=n)),
    "date": _each(lambda n: _days(n).date()),
    "arrow date": _arrow(_each(lambda n: _days(n).date()), pa.date32()),
    "time": _each(lambda n: datetime.time(n // 6, n % 6)),
    "datetime": lambda numbers: pd.Series(_days(numbers)),
    "zoned": lambda numbers: pd.Series(_days(numbers).tz_localize("Europe/Rome")),
    "unnamed zone": lambda numbers: pd.Series(_days(numbers).tz_localize(tz.tzoffset(None, 3600))),
    "arrow timestamp": _arrow(_days, pa.timestamp("ms")),
    "timedelta": lambda numbers: pd.Series(pd.to_timedelta(numbers, "h")),
    "period": lambda numbers: pd.Series(_days(numbers).to_period("D")),
    "interval": lambda numbers: pd.Series(pd.IntervalIndex.from_arrays(numbers, numbers + 1)),
    "cut": lambda numbers: pd.Series(pd.cut(numbers, np.arange(121.0))),
}
MAKERS = NUMBERS | LEVELS
BATCHES = [list(MAKERS)[start::6] for start in range(6)]


def drawn_column(data, kind, rng):
    # The others have two or three digits, so the order of their texts is not that of the numbers.
    others = data.draw(st.lists(st.integers(10, 120), min_size=2, max_size=4, unique=True))
    column = MAKERS[kind](rng.permutation(np.resize([5, *others], 90)))
    if kind not in ("float16", "Sparse[int64]", "arrow dictionary") and data.draw(st.booleans()):
        levels = pd.Index(column.drop_duplicates()[::-1], tupleize_cols=False)
        return column.astype(pd.CategoricalDtype(levels))
    return column


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")
@pytest.mark.parametrize("kinds", BATCHES, ids=", ".join)
@settings(derandomize=True, database=None, deadline=None, max_examples=2, phases=["generate"])
@given(data=st.data())
def test_any_covariates_predict_the_same_after_saving(kinds, data, tmp_path_factory):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.dirichlet([8, 12, 20], 90), columns=["x1", "x2", "x3"])
    location, precision = [], []
    for kind in kinds:
        table[kind] = column = drawn_column(data, kind, rng)
        table[f"by {kind}"] = column[::-1].set_axis(table.index)
        terms = ["C({})", "S({})"]
        if kind in NUMBERS and not isinstance(column.dtype, pd.CategoricalDtype):
            terms += ["{}", "poly({}, 2)", "bs({}, df=2, degree=2)", "scale({} ** 2)"]
        location += [data.draw(st.sampled_from(terms)).format(f"`{kind}`"), f"(1 | `by {kind}`)"]
        precision.append(data.draw(st.sampled_from(terms[::-1])).format(f"`{kind}`"))
    options = {"formula": " + ".join(location), "precision": " + ".join(precision)}
    fit = pms.fit(table, "dirichlet", random_seed=1, **options, **BRIEF)
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    fit.save(path)
    loaded = pms.load(path)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    changed = data.draw(st.sampled_from(kinds))
    pd.testing.assert_frame_equal(loaded.effects(changed), fit.effects(changed))
    before, new = fit.predict(mean=True, draws=20), table.iloc[::-3]
    np.testing.assert_allclose(loaded.predict(new, mean=True, draws=20), before[:, ::-3])
    assert loaded.predict(new, draws=4, random_seed=1).equals(
        fit.predict(new, draws=4, random_seed=1)
    )


@pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")
def test_decimal_levels_keep_their_coefficients(tmp_path):
    table = fitted_rows().assign(dose=[Decimal(0), Decimal(5), Decimal(10)] * 16)
    fit = pms.fit(table[["x1", "x2", "x3", "dose"]], "dirichlet", formula="~ C(dose)", **BRIEF)
    fit.save(tmp_path / "fit.nc")
    loaded = pms.load(tmp_path / "fit.nc")
    assert list(loaded.idata["posterior"]["term"]) == ["Intercept", "C(dose)[5]", "C(dose)[10]"]
    found = loaded.predict({"dose": [0, 5, 10]}, mean=True, draws=20)
    np.testing.assert_allclose(found, means_by_hand(fit, [[0, 1, 0], [0, 0, 1]]))
