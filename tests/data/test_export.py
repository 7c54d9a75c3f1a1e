import csv

import pandas as pd

from pymc_simplex.cli.export import write_csv


def test_text_that_looks_like_a_formula_stays_text_and_numbers_stay_numbers(tmp_path):
    rows = pd.MultiIndex.from_tuples([("=A1", "Fe/Mg"), ("@x", "-1")], names=["+a", None])
    frame = pd.DataFrame({"=B2": [-1.5, 0.1], "µ": ["-x", "<b>"]}, rows)
    before = frame.copy()
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'+a", "", "'=B2", "µ"],
            ["'=A1", "Fe/Mg", "-1.5", "'-x"],
            ["'@x", "-1", "0.1", "<b>"],
        ]
    pd.testing.assert_frame_equal(frame, before)
