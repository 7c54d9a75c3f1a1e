import numpy as np
import pandas as pd
import pytest
from example_tables import simulated_parents
from numpy.testing import assert_allclose, assert_array_equal

import pymc_simplex as pms
from pymc_simplex import DataError, DataWarning
from pymc_simplex.tables.prepare import prepare

SOIL = pd.DataFrame(
    {"Coarse sand": [50, 20, 10], "silt": [30, 50, 20], "clay": [15, 10, 60], "Co": [5, 20, 10]},
    index=["u", "v", "w"],
)


def with_cell(value):
    frame = SOIL.astype(object)
    frame.loc["v", "silt"] = value
    return frame


def test_rows_are_closed_and_keep_their_labels():
    table = prepare(SOIL, "proportions")
    assert_allclose(table.values, SOIL / 100)
    assert_allclose(table.scale, 100)
    assert list(table.rows) == ["u", "v", "w"]
    assert table.notes == ("Took as parts: 'Coarse sand', 'silt', 'clay', 'Co'.",)
    assert_allclose(prepare([[0.33, 0.33, 0.33]], "proportions").values, 1 / 3)


def test_parts_match_whatever_the_case_and_spacing():
    table = prepare(SOIL, "proportions", parts=[" CLAY", "coarse_sand"], rest=True)
    assert table.parts == ("clay", "Coarse sand", "rest")
    assert_allclose(table.values[:, 2], [0.35, 0.7, 0.3])
    both = SOIL.assign(CO=1)
    assert prepare(both, "counts", parts="Co, silt").parts == ("Co", "silt")
    with pytest.raises(DataError, match="any of 'Co', 'CO'"):
        prepare(both, "counts", parts=["co", "silt"])


def test_rest_and_largest():
    assert_array_equal(prepare(SOIL, "counts", rest=["Co", "clay"]).values[:, 2], [20, 30, 70])
    table = prepare(SOIL, "counts", largest=2)
    assert table.parts == ("silt", "clay", "rest")
    assert_array_equal(table.values[:, 2], [55, 40, 20])
    assert prepare(np.ones((2, 5000)), "counts", largest=3).values[0, 3] == 4997


def test_arrays_take_positions_or_new_names():
    array = SOIL.to_numpy()
    assert prepare(array, "counts", parts=[2, 0]).parts == ("x3", "x1")
    assert prepare(array, "counts", parts=list("abcd")).parts == tuple("abcd")


@pytest.mark.parametrize(
    "turned", [SOIL.T, SOIL.T.reset_index(names="taxon").assign(lineage="k;p", Total=7)]
)
def test_samples_in_columns(turned):
    table = prepare(turned, "counts", transpose=True)
    assert_array_equal(table.values, SOIL)
    assert (table.parts, list(table.rows)) == (tuple(SOIL), list(SOIL.index))


def test_row_labels_become_flat_and_unique():
    repeated = SOIL.set_axis(["a", "a", "a (2)"])
    assert list(prepare(repeated, "counts").rows) == ["a", "a (3)", "a (2)"]
    assert list(repeated.index) == ["a", "a", "a (2)"]
    assert prepare(SOIL.set_index("Co", append=True), "counts").rows[0] == "u, 5"


def test_covariates_are_not_parts_and_keep_their_dtype():
    frame = SOIL.assign(depth=[1.5, 2, 9], site=pd.Categorical(list("xyx"), list("yx")))
    table = prepare(frame, "proportions", covariates=["depth", "site"])
    assert table.parts == tuple(SOIL)
    pd.testing.assert_frame_equal(table.covariates, frame[["depth", "site"]])


def test_counts_take_zeros_and_empty_rows():
    table = prepare([[0, 0], [3.0, 0], [10**9, 0]], "counts")
    assert_array_equal(table.values, np.array([[0, 0], [3, 0], [10**9, 0]]), strict=True)
    assert prepare(table, "counts") is table


def test_pairs_in_every_form():
    frame = simulated_parents()
    x, y = frame.iloc[:, 1:4], frame.iloc[:, 4:]
    table = prepare(frame, "pairs", parts=(list(x), list(y)))
    assert table.parts == ("low", "medium", "high")
    assert table.sides == (tuple(x), tuple(y))
    assert_allclose(table.values[:, 1], y.div(y.sum(axis=1), axis=0))
    for data in ((x, y), np.stack([x, y], axis=1), (x.to_numpy().tolist(), y)):
        assert_allclose(prepare(data, "pairs").values, table.values)
    assert prepare((x, x), "pairs").parts == tuple(x)
    assert "by position" in prepare((x, y.iloc[:, ::-1]), "pairs").notes[-1]


@pytest.mark.parametrize(
    ("data", "kind", "options", "message"),
    [
        (with_cell(-1), "proportions", {}, r"'silt', row 2 \(index 'v'\): -1 is negative"),
        (with_cell(np.inf), "proportions", {}, "'silt', row 2.*infinite"),
        (with_cell("5O"), "proportions", {}, "'silt', row 2.*'5O' is not a number"),
        (with_cell("1,234"), "proportions", {}, "may mean 1234 or 1.234"),
        (with_cell(0.5), "counts", {}, "'silt', row 2.*0.5, which is not a whole"),
        (with_cell(None), "counts", {}, "'silt', row 2.*empty"),
        (with_cell("<1"), "counts", {}, "detection limit"),
        ([[10**9, 1]], "counts", {}, "more than 1,000,000,000"),
        (SOIL, "counts", {"zeros": "replace"}, "takes zeros as they are"),
        (SOIL, "proportions", {"zeros": "drop"}, "unknown"),
        ([[1, 2], [0, 0]], "proportions", {}, "Every part is zero.* row 2"),
        ([[1e308, 1e308]], "proportions", {}, "overflows"),
        (SOIL[["silt"]], "proportions", {}, "at least two parts"),
        (pd.DataFrame({"a": ["x"], "b": ["y"]}), "proportions", {}, "at least two parts"),
        (SOIL.iloc[:0], "proportions", {}, "no rows"),
        ([], "proportions", {}, "no rows"),
        ([1, 2], "proportions", {}, r"shape \(2,\)"),
        (None, "proportions", {}, "NoneType"),
        ([[1, 2], [1]], "proportions", {}, "one length"),
        (SOIL, "proportions", {"parts": ["silt", "cley"]}, "Did you mean 'clay'"),
        (SOIL, "proportions", {"parts": ["silt", "Silt"]}, "more than once"),
        (SOIL, "proportions", {"parts": ["silt"], "rest": ["silt"]}, "both in parts and in rest"),
        (SOIL, "proportions", {"rest": True}, "none is named"),
        (SOIL, "proportions", {"parts": list(SOIL), "rest": True}, "no other part"),
        (SOIL, "proportions", {"largest": 0}, "1 or more"),
        (SOIL[["silt", "silt"]], "proportions", {}, "More than one column"),
        (SOIL, "proportions", {"covariates": ["depth"]}, "no such column"),
        (with_cell(None), "proportions", {"covariates": ["silt"]}, "empty or infinite in row 2"),
        (with_cell("x"), "proportions", {"covariates": ["silt"]}, "mixes numbers with text"),
        (np.ones((2, 501)), "proportions", {}, "at most 500.*largest"),
        (np.broadcast_to(1.0, (10**6 + 1, 2)), "proportions", {}, "at most 1,000,000"),
        (SOIL, "pairs", {}, "pairs of compositions"),
        ((SOIL, SOIL.iloc[:2]), "pairs", {}, "same shape"),
        ((SOIL, SOIL.iloc[::-1]), "pairs", {}, "row 1 is 'u' in x and 'w' in y"),
        ((SOIL, with_cell(0)), "pairs", {}, "cannot take zeros"),
    ],
)
def test_bad_data_is_refused_with_its_place_and_cause(data, kind, options, message):
    with pytest.raises(DataError, match=message):
        prepare(data, kind, **options)


def test_totals_and_subtotals_among_the_rows_are_named():
    counts = np.random.default_rng(0).integers(0, 400, (12, 3))
    prepare(counts, "counts")
    with pytest.warns(DataWarning, match=r"row 13 \(index 12\) are the sums of other rows"):
        prepare(np.vstack([counts, counts.sum(0)]), "counts")
    blocks = np.vstack([counts[:4].sum(0), counts[:4], counts[4:].sum(0), counts[4:]])
    with pytest.warns(DataWarning, match=r"row 1 \(index 0\), row 6 "):
        prepare(blocks / 7 + 1e-12, "proportions")
    prepare(np.random.default_rng(0).poisson(np.resize([1, 1, 1, 3], (2, 20_000)).T), "counts")


def test_a_numbered_donor_is_no_part_and_levels_spelt_alike_are_named():
    table = pd.DataFrame({"donor": [1, 1, 2, 2], "a": [5, 9, 4, 30], "b": [70, 3, 8, 11]})
    assert prepare(table, "counts").parts == ("a", "b")
    with pytest.warns(DataWarning, match=r"differ only in case or spaces.*'Ctrl '"):
        pms.models.dm(table.assign(arm=["ctrl", "Ctrl ", "x", "x"]), formula="~ arm")
