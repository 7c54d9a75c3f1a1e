import numpy as np
import pandas as pd
import pytest
from example_tables import all_oils
from numpy.testing import assert_allclose, assert_array_equal

from pymc_simplex import DataError, DataWarning
from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.table import Cell

RAW = pd.DataFrame({"a": [4.0, 0, 30], "b": [10.0, 5, 0], "c": [6.0, 15, 10]})
CLOSED_ROWS = [[20, 30, 50], [40, 30, 30], [15, 15, 70]]


def gappy(data, **options):
    return prepare(data, "proportions", takes_gaps=True, **options)


def test_plain_zeros_are_counted_and_the_choices_explained():
    choices = "(?s)30 in 'linolenic', 26 in 'arachidic'.*censored.*absent.*replace.*hybrid.*count"
    with pytest.raises(DataError, match=choices):
        gappy(all_oils())
    assert not prepare(RAW, "proportions", takes_zeros=True).cells.any()


@pytest.mark.parametrize(
    "limit",
    [
        [2, 1, 3],
        {"A": 2, "b": 1},
        pd.Series({"b": 1, "a": 2}),
        [[0, 0, 0], [2, 0, 0], [0, 1, np.nan]],
        pd.DataFrame({"b": [1, 1, 1, 1], "a": [9, 3, 2, 3]}, [7, 2, 1, 0]),
    ],
)
def test_limits_by_part_and_by_cell(limit):
    table = gappy(RAW, zeros="censored", detection_limit=limit)
    assert_array_equal(table.cells, (RAW == 0) * Cell.CENSORED)
    assert_allclose(table.limits, [[0, 0, 0], [2 / 20, 0, 0], [0, 1 / 40, 0]])


def test_with_no_limit_the_smallest_measured_value_is_used_and_reported():
    table = gappy(RAW, zeros="censored")
    assert_allclose(table.limits.sum(0), [4 / 20, 5 / 40, 0])
    assert "4 for 'a', 5 for 'b'" in table.notes[1]


def test_under_a_constant_total_the_limit_does_not_depend_on_the_hidden_value():
    rows = [["<10", 45, 54], ["<10", 45, 46], ["<10", "<4", 95], ["<10", None, 50], ["<10", 9, 11]]
    limits = gappy(CLOSED_ROWS + rows).limits[3:]
    # x < 10 out of 100 is the same event as x / (100 - x) < 10 / 90.
    assert_allclose(limits[:, 0], [10 / 90, 10 / 90, 10 / 88, 10 / 50, 10 / 20])
    assert_allclose(limits[2, 1], 4 / 91)


def test_marks_absence_and_gaps_side_by_side():
    table = gappy([[1, 2, 3, 4], ["n.d.", 0, None, 7], ["< 0,5", 1, 1, 2]], zeros="absent")
    assert list(table.cells[1]) == [Cell.CENSORED, Cell.ABSENT, Cell.MISSING, Cell.MEASURED]
    assert_allclose(table.values[1], [0, 0, 0, 1])
    assert_allclose(table.limits[:, 0], [0, 1 / 7, 0.5 / 4])


def test_replacement_is_multiplicative():
    table = prepare(RAW, "proportions", zeros="replace", detection_limit=2)
    small = 0.65 * 2 / 20
    assert_allclose(table.values[1], [small, 0.25 * (1 - small), 0.75 * (1 - small)])
    assert not table.cells.any()
    assert "Replaced" in table.notes[-1]


def test_a_rest_that_pools_gaps():
    rows = [[5, 1, 2], [5, "<1", 2], [5, "<1", "<2"], [5, None, 2], [5, 0, 3]]
    table = gappy(rows, parts=[0], rest=True)
    assert list(table.cells[:, 1]) == [0, 0, Cell.CENSORED, Cell.MISSING, 0]
    assert_allclose(table.values[:, 1] * table.scale, [3, 2.5, 0, 0, 3])
    assert_allclose(table.limits[2, 1], 3 / 5)
    assert sum("'rest' pools" in note for note in table.notes) == 3


def test_a_limit_above_measured_values_is_questioned():
    with pytest.warns(DataWarning, match="own units"):
        gappy(RAW, zeros="censored", detection_limit=8)


def test_models_without_a_likelihood_for_gaps_name_those_with_one():
    for data, options in ((RAW, {"zeros": "absent"}), (gappy(RAW, zeros="censored"), {})):
        with pytest.raises(DataError, match=r'dirichlet, fd.*zeros="replace"'):
            prepare(data, "proportions", takes_zeros=True, **options)
    with pytest.raises(DataError, match="empty cells"):
        prepare([[1, 2], [1, np.nan]], "proportions", zeros="replace")


@pytest.mark.parametrize(
    ("data", "limit", "message"),
    [
        (RAW, -1, "positive"),
        (RAW, "low", "numbers"),
        (RAW, [1, 2], "shape"),
        (RAW, {"d": 1}, "no such column"),
        (RAW, RAW.iloc[:2], "not labelled like"),
        (RAW.assign(a="bdl"), 1, "No row has a measured value of 'a'"),
        ([*CLOSED_ROWS, ["<500", 50, 49]], None, "no room"),
        ([[1, 2], ["bdl", None]], None, "row 2"),
    ],
)
def test_bad_limits(data, limit, message):
    with pytest.raises(DataError, match=message):
        gappy(data, zeros="censored", detection_limit=limit)
