from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.storage import table_from_dataset, table_to_dataset

FRAME = pd.DataFrame({"Fe/Mg": [1, 2, 3], "µ=<b>": [4, "<0.5", 6], "1": [7, 8, None]})
TIMES = pd.to_datetime(["2024-03-01 12:00:00.000001", "1950-01-01", "2200-01-01"], format="ISO8601")
COVARIATES = {
    "depth/m": [0.5, 1e-300, 3],
    "values": np.array([1, 2, 2**62 + 1]),
    "wet?": [True, False, True],
    " 地点": ["", "nan", "ü"],
    "level": pd.Categorical(["hi", "lo", "lo"], ["unused", "lo", "hi"], ordered=True),
    "dose": pd.Categorical([2, 1, 2], [2, 1]),
    "nullable": pd.array([1, 2, 3], "Int32"),
    "when": TIMES,
}


def assert_survives(table, folder):
    table_to_dataset(table).to_netcdf(folder / "table.nc", engine="h5netcdf")
    back = table_from_dataset(xr.load_dataset(folder / "table.nc", engine="h5netcdf"))
    for name in ("kind", "parts", "sides", "notes"):
        assert getattr(back, name) == getattr(table, name)
    for name in ("values", "cells", "limits", "scale"):
        np.testing.assert_array_equal(getattr(back, name), getattr(table, name), strict=True)
    pd.testing.assert_index_equal(back.rows, table.rows, exact="equiv")
    if table.covariates is None:
        assert back.covariates is None
    else:
        pd.testing.assert_frame_equal(
            back.covariates, table.covariates, check_exact=True, check_index_type="equiv"
        )


@pytest.mark.parametrize(
    "rows",
    [
        range(3),
        ["é", "", "1"],
        [7, -1, 2**60],
        [0.1, 2.5, -1],
        TIMES,
        TIMES.tz_localize("Etc/GMT-1"),
    ],
)
def test_labels_gaps_and_covariates_survive_a_file(rows, tmp_path):
    table = prepare(FRAME.set_axis(pd.Index(rows, name="a/b")), "proportions", takes_gaps=True)
    assert_survives(replace(table, covariates=pd.DataFrame(COVARIATES, table.rows)), tmp_path)


def test_counts_and_pairs_survive_a_file(tmp_path):
    counts = np.array([[1, 2], [3, 4], [5, 9]])
    assert_survives(prepare(counts, "counts"), tmp_path)
    assert_survives(prepare((counts, counts + 1), "pairs"), tmp_path)


def test_format_1_times_in_a_zone_with_no_name_open_in_utc():
    table = prepare(FRAME.set_axis(TIMES.tz_localize("UTC")), "proportions", takes_gaps=True)
    stored = table_to_dataset(table)
    stored["rows"].attrs["pandas_dtype"] = f"datetime64[{TIMES.unit}, tzoffset(None, 3600)]"
    pd.testing.assert_index_equal(table_from_dataset(stored).rows, table.rows)
