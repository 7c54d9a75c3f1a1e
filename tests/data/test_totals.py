import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from table_checks import counts, refusal, said, shares, suggested

from pymc_simplex import DataWarning
from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.table import Cell

SOIL = pd.DataFrame(
    {"lon": [10.1, 10.5, 10.2], "lat": [45.5, 45.2, 45.6], "clay": [17.9, 31.1, 20.2]}
).assign(sand=[24.5, 29.1, 21.7])
VOTES = pd.DataFrame({"a": [7669, 1925, 5712, 2879, 8357], "b": [7301, 3184, 1441, 4081, 8494]})


def test_a_rest_with_nothing_to_pool_suggests_the_total():
    for frame in (SOIL, SOIL[["clay", "sand"]]):
        options = {"parts": ["clay", "sand"], "rest": True}
        total = suggested(refusal(shares, frame, **options), "total")
        assert total == {"total": 100}
        assert_allclose(shares(frame, **options, **total).values[:, 2], [0.576, 0.398, 0.581])
    frame = VOTES.assign(Total=VOTES.sum(axis=1).add([39, 32, 44, 49, 0]))
    total = suggested(refusal(counts, frame, parts=["a", "b"], rest=True), "total")
    assert_array_equal(counts(frame, **total).values[:, 2], [39, 32, 44, 49, 0])


def test_a_total_by_number_row_column_or_metadata():
    frame = VOTES.set_axis(list("uvwxy"))
    valid = frame.sum(axis=1).add([5, 4, 3, 2, 1])
    for options in (
        {"total": valid.to_numpy()},
        {"total": valid[::-1]},
        {"total": "valid", "metadata": valid[::-1].to_frame("valid")},
    ):
        assert_array_equal(counts(frame, **options).values[:, 2], [5, 4, 3, 2, 1])
    assert_array_equal(counts(frame, total=20_000, largest=1).values.sum(1), 20_000)
    pair = prepare((SOIL, SOIL / 100), "pairs", parts=["clay", "sand"], total=(100, 1))
    assert_allclose(pair.values[:, 0], pair.values[:, 1])


def test_the_remainder_beside_gaps_and_rounding():
    rows = [[20, 30], [None, 30], ["<4", 30], [33.4, 66.7], [33.3, 66.7]]
    table = shares(rows, total=100, zeros="censored", detection_limit={"rest": 0.1})
    assert list(table.cells[:, 2]) == [0, Cell.MISSING, 0, Cell.CENSORED, Cell.CENSORED]
    assert_allclose(table.values[:, 2] * table.scale, [50, 0, 68, 0, 0])


def test_a_total_is_in_the_largest_unit():
    frame = pd.DataFrame({"Fe (%)": [60, 50], "Au (ppm)": [100, 300]})
    assert_allclose(shares(frame, total=100).values[0], [0.6, 1e-4, 0.3999])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"total": 1}, "row 1 (index 0) has 42.4 of 1"),
        ({"total": [100, 100]}, "each of the 3 rows"),
        ({"total": True}, "must be a number"),
        ({"total": np.nan}, "empty, infinite or negative"),
        ({"total": "silt"}, "no such column"),
        ({"total": "clay"}, "both in parts and in total"),
        ({"total": 100, "rest": ["lon"]}, "Leave out the list"),
        ({"total": pd.Series([100] * 3, list("abc"))}, "not labelled like"),
    ],
)
def test_bad_totals(options, message):
    assert message in refusal(shares, SOIL, parts=["clay", "sand"], **options)


@pytest.mark.parametrize(("n_rows", "n_odd"), [(5, 2), (12, 2), (12, 5), (101, 50)])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_odd_rows_are_named_while_they_are_a_minority(n_rows, n_odd, noise):
    rng = np.random.default_rng(0)
    values = 100 * rng.dirichlet([65, 20, 14, 0.5], n_rows)
    values[:, 0] += noise * rng.normal(size=n_rows)
    values[:, 3] += 0.01
    values[:n_odd, 3] *= 1e4
    with pytest.warns(DataWarning, match=rf"but {n_odd} rows .* row 1 \(.*, row 2 \("):
        table = shares(pd.DataFrame(values, columns=["SiO2", "Al2O3", "CaO", "F"]))
    assert table.n_parts == 4


def test_a_covariate_that_is_mostly_zero_does_not_pass_for_odd_rows():
    frame = pd.DataFrame(100 * np.random.default_rng(0).dirichlet([5, 4, 3], 12)).add_prefix("p")
    assert shares(frame.assign(z=[0] * 7 + [50] * 5)).parts == tuple(frame)


@pytest.mark.parametrize("names", [("total_votes", "margin"), ("Total", "lead")])
def test_counts_are_found_among_a_total_a_margin_and_shares(names):
    total = VOTES.sum(axis=1).add([39, 32, 44, 49, 28])
    frame = VOTES.assign(**{names[0]: total, names[1]: (VOTES["a"] - VOTES["b"]).abs()})
    frame = frame.join(VOTES.div(total, axis=0).round(4).add_prefix("share_"))
    assert counts(frame).parts == ("a", "b")


@pytest.mark.parametrize("suffix", ["_pct", "2"])
def test_counts_are_taken_and_not_their_percentages(suffix):
    percentages = (100 * VOTES.div(VOTES.sum(axis=1), axis=0)).round().add_suffix(suffix)
    assert_array_equal(counts(VOTES.join(percentages)).values, VOTES)


def test_whole_percentages_are_noticed():
    rounded = pd.DataFrame([[33, 33, 33], [50, 26, 25], [10, 20, 70]], columns=list("abc"))
    assert said(counts(rounded), "may be percentages")
    assert said(counts(rounded[["a", "b"]].add_suffix(" (%)")), "may be percentages")
    assert not said(counts(VOTES), "may be percentages")


def test_a_long_suggestion_is_a_range_that_works():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.poisson(50, (9, 400))).add_prefix("C18:")
    frame.insert(100, "depth", rng.integers(1, 9, 9))
    parts = suggested(refusal(counts, frame), "parts")
    assert parts == {"parts": ["C18:0:C18:99", "C18:100:C18:399"]}
    assert_array_equal(counts(frame, **parts).values, frame.drop(columns="depth"))
