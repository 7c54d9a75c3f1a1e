import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from table_checks import counts, refusal, said, shares, suggested

from pymc_simplex import DataWarning, read_table
from pymc_simplex.reading.text.units import units_of

ROCKS = np.array([[52.0, 11.4, 821], [49.5, 13.8, 458], [49.1, 17.3, 832]])
IN_PERCENT = ROCKS * [1, 1, 1e-4]
HOURS = np.array([[8.25, 7.5, 8.25], [7.75, 0, 16.25], [9, 0.75, 14.25]])


def amounts(table):
    return table.values * table.scale[:, None]


@pytest.mark.parametrize(
    "names",
    [
        ["SiO2 (wt%)", "Al2O3 (wt%)", "Cr (ppm)"],
        ["SIO2(WT%)", "AL2O3(WT%)", "CR(PPM)"],
        ["SiO2 [%]", "Al2O3 [%] (XRF)", "Cr [mg/kg]"],
        ["SiO2\uff08wt%\uff09", "Al2O3\uff08wt%\uff09", "Cr\uff08ppm\uff09"],
        ["SiO2_pct", "Al2O3_wt_pct", "Cr_ppm"],
        ["SiO2%", "Al2O3 wt.%", "Cr µg/g"],
        ["% SiO2", "pct_Al2O3", "Cr (mg kg-1)"],
        ["SiO2 (g/100 g)", "Al2O3 (g/100g)", "Cr_mg_kg"],
    ],
)
def test_mass_units_in_names_are_converted(names):
    table = shares(pd.DataFrame(ROCKS, columns=names))
    assert_allclose(amounts(table), IN_PERCENT)
    assert said(table, "Converted to")


def test_masses_and_concentrations_convert_too():
    for names in (["fat_g", "protein_g", "salt_mg"], ["Ca (mg/L)", "Mg (mg/l)", "Fe (µg/L)"]):
        assert_allclose(amounts(shares(pd.DataFrame(ROCKS, columns=names))), ROCKS * [1, 1, 1e-3])


def test_a_row_or_a_column_of_units_is_converted(file):
    path = file("s,SiO2,Al2O3,Cr\n,wt%,wt%,ppm\nu,52,11.4,821\nv,49.5,13.8,458\nw,49.1,17.3,832\n")
    assert_allclose(amounts(shares(path)), IN_PERCENT)
    with pytest.warns(DataWarning, match="different units"):
        frame = read_table(path)
    assert frame["Cr"].tolist() == [821, 458, 832]
    assert_allclose(amounts(shares(frame[frame["s"] != "u"])), IN_PERCENT[1:])
    odd = file("a,b,k\nwt%,ppm,S.I.\n50,200,3\n40,100,9\n")
    assert_allclose(shares(odd, covariates=["k"]).scale, [50.02, 40.01])
    turned = file("x,unit,u,v,w\nSi,%,52,49.5,49.1\nAl,%,11.4,13.8,17.3\nCr,ppm,821,458,832\n")
    assert_allclose(amounts(shares(turned, transpose=True)), IN_PERCENT)


def test_limits_are_in_each_columns_own_unit():
    frame = pd.DataFrame({"a (%)": [50, 40, 30], "b (ppm)": ["<20", 0, 900], "c (%)": [9, 1, 2]})
    table = shares(frame, zeros="censored", detection_limit={"b": 50})
    assert_allclose(table.limits[:, 1] * table.scale, [20e-4, 50e-4, 0])


def test_parts_of_one_unit_keep_it_and_may_be_named_without_it():
    frame = pd.DataFrame(ROCKS, columns=["SiO2 (wt%)", "Ni (ppm)", "Cr (ppm)"])
    assert_allclose(amounts(shares(frame, parts=["ni", "Cr"])), ROCKS[:, 1:])
    assert "no such column" in refusal(shares, frame, parts=["Ni", "Cr (ppb)"])


@pytest.mark.parametrize("odd", ["Cr (mol%)", "Cr (mg/L)", "Cr [ppt]", "d13C [‰ PDB]", "z (m)"])
def test_units_that_do_not_convert_are_refused(odd):
    frame = pd.DataFrame(ROCKS, columns=["a (wt%)", "b (wt%)", odd])
    assert "do not convert" in refusal(shares, frame, parts=list(frame))
    assert shares(frame, **suggested(refusal(shares, frame), "parts")).n_parts == 2


def test_a_part_with_no_unit_is_questioned():
    frame = pd.DataFrame(ROCKS, columns=["SiO2", "Al2O3", "Cr (ppm)"])
    assert suggested(refusal(shares, frame), "parts") == {"parts": ["SiO2", "Al2O3"]}
    with pytest.warns(DataWarning, match="no unit is stated for 'SiO2', 'Al2O3'"):
        shares(frame, parts=list(frame))
    frame = frame.rename(columns={"SiO2": "SiO2 (%)"})
    assert "none is stated for 'Al2O3'" in refusal(shares, frame, parts=list(frame))
    assert shares(pd.DataFrame(HOURS, columns=["a (h)", "b", "c"]), zeros="absent").n_parts == 3


def test_brackets_that_hold_no_unit():
    names = ["Smith (D)", "Lind (M)", "Minas (MG)", "Age (0-14)", "votes_g", "PPM", "Fe2O3(T)"]
    assert units_of(names, {}) == {}


def test_traces_stay_beside_majors_that_add_up():
    majors = 100 * np.random.default_rng(0).dirichlet([9, 5, 3], 12)
    frame = pd.DataFrame(majors, columns=["a (%)", "b (%)", "c (%)"])
    assert shares(frame.assign(**{"Cr (ppm)": np.arange(12) ** 3 % 900 + 7})).n_parts == 4


def test_iron_is_not_counted_twice():
    values = np.random.default_rng(0).uniform(1, 50, (6, 5))
    frame = pd.DataFrame(values, columns=["SiO2", "FeO", "Fe2O3", "FeOT", "MgO"])
    assert suggested(refusal(shares, frame), "parts") == {"parts": ["SiO2", "FeOT", "MgO"]}


@pytest.mark.parametrize("labels", [("Depth", "Age"), ("Depth sed [m]", "Age [ka BP]")])
@pytest.mark.parametrize("unit", ["", " [#]"])
def test_depth_and_age_are_no_parts_with_or_without_units(labels, unit):
    taxa = [f"Taxon {letter}{unit}" for letter in "abc"]
    rows = [[0.5, 2.0, 106, 69, 33], [1.8, 5.1, 175, 88, 32], [3.1, 8.2, 136, 65, 36]]
    message = refusal(shares, pd.DataFrame(rows, columns=[*labels, *taxa]))
    assert suggested(message, "parts") == {"parts": taxa}


def test_durations_in_every_form(file, tmp_path):
    text = file("person,sleep,work,other\na,8:15,7:30,8:15\nb,7:45,0,16:15:00\nc,9:00,0:45,14:15\n")
    deltas = pd.DataFrame(HOURS, columns=["sleep", "work", "other"]) * pd.Timedelta(hours=1)
    book = openpyxl.Workbook()
    book.active.append(list(deltas))
    for row in HOURS:
        book.active.append([datetime.time(int(h), int(h % 1 * 60)) for h in row])
    book.save(tmp_path / "times.xlsx")
    for data in (text, deltas, deltas.astype("duration[s][pyarrow]"), tmp_path / "times.xlsx"):
        table = shares(data, zeros="absent")
        assert table.parts == ("sleep", "work", "other")
        assert_allclose(amounts(table), HOURS)


@pytest.mark.parametrize("style", ["h:mm", "[h]:mm"])
def test_a_workbooks_durations_beyond_a_day(tmp_path, style):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1.5, 0.25], [0.5, 2]):
        book.active.append(row)
    for cell in (cell for row in book.active["A2:B3"] for cell in row):
        cell.number_format = style
    book.save(tmp_path / "week.xlsx")
    assert_allclose(amounts(shares(tmp_path / "week.xlsx")), [[36, 6], [12, 48]])


def test_times_of_day_are_no_parts_and_a_bare_number_is_no_duration():
    frame = pd.DataFrame({"from": ["9:30", "10:00"], "to": ["11:00", "15:10"], "a": [3, 9]})
    assert counts(frame.assign(b=[40, 32])).parts == ("a", "b")
    mixed = pd.DataFrame({"a": ["8:15", "7:00", "45"], "b": ["1:00", "2:00", "3:00"]})
    assert "'45' is not a duration" in refusal(shares, mixed)
