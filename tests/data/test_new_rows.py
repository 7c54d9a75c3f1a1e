"""A row that is read as a new one comes out as it did in the fitted table."""

import numpy as np
import pandas as pd
import pytest

from pymc_simplex import DataError
from pymc_simplex.tables.new_rows import table_like
from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.storage import table_from_dataset, table_to_dataset

COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson([90, 5, 70, 50, 8], (12, 5)), columns=list("abcde")
)
SHARES = pd.DataFrame(
    [[50, 30, 20], [60, 37, 3], [70, 30, 0], [45, 25, 30], [40, 35, 25]], columns=list("abc")
)


def fitted(data, kind="counts", **arguments):
    """As a saved fit has it."""
    return table_from_dataset(table_to_dataset(prepare(data, kind, takes_gaps=True, **arguments)))


@pytest.mark.parametrize(
    ("data", "kind", "arguments"),
    [
        (COUNTS, "counts", {"largest": 3}),
        (COUNTS.to_numpy(), "counts", {"largest": 3}),
        (COUNTS.to_numpy(), "counts", {"largest": 4}),
        (COUNTS.rename(columns={"e": "rest"}), "counts", {"largest": 3}),
        (COUNTS.assign(rest=7), "counts", {"parts": ["a", "b"], "rest": ["c", "d"]}),
        (COUNTS, "counts", {"parts": ["a", "b"], "total": 500}),
        (
            COUNTS.set_axis([f"p__P;g__{g};s__{i}" for i, g in enumerate("XYXZY")], axis=1),
            "counts",
            {"rank": "genus"},
        ),
        (SHARES, "proportions", {"zeros": "censored"}),
        (SHARES, "proportions", {"zeros": "censored", "detection_limit": 1}),
        (SHARES, "proportions", {"zeros": "replace"}),
        (SHARES, "proportions", {"zeros": "absent"}),
    ],
)
def test_a_row_by_itself(data, kind, arguments):
    table = fitted(data, kind, **arguments)
    new = table_like(table, data[2:3], {}, takes_gaps=True)
    for name in ("values", "cells", "limits"):
        np.testing.assert_allclose(getattr(new, name), getattr(table, name)[2:3], err_msg=name)


def test_the_rest_takes_in_new_taxa_and_does_without_old_ones():
    table, rows = fitted(COUNTS, largest=3), COUNTS.head(4)
    new = table_like(table, rows.drop(columns="e").assign(f=[300, 20, 90, 45]), {})
    np.testing.assert_array_equal(new.values[:, -1], rows["b"] + [300, 20, 90, 45])


def test_a_rest_that_is_already_made_and_a_dict(tmp_path):
    table, row = fitted(COUNTS, largest=3), {"a": 80, "c": 61, "d": 40, "rest": 9}
    pd.DataFrame([row, row]).to_csv(tmp_path / "new.csv", index=False)
    for data in (row, tmp_path / "new.csv", np.array([[80, 61, 40, 9]])):
        assert table_like(table, data, {}).values[0].tolist() == [80, 61, 40, 9]


def test_the_metadata_may_hold_the_whole_study():
    counts = COUNTS.set_axis([f"S{i}" for i in range(12)])
    about = pd.DataFrame({"age": np.arange(12) * 3.0}, counts.index)
    table = fitted(counts, metadata=about, covariates=["age"])
    assert table_like(table, counts[4:6], {"metadata": about}).covariates["age"].tolist() == [
        12,
        15,
    ]
    with pytest.raises(DataError, match="S4"):
        table_like(table, counts[4:6], {"metadata": about.drop(index="S4")})
