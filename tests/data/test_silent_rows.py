"""Rows and cells that would give a wrong result if they were read at face value."""

import numpy as np
import pandas as pd
import pytest
from model_checks import record_of

import pymc_simplex as pms
from pymc_simplex.cli import main
from pymc_simplex.formulas.design import Design
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.tables.prepare import prepare


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.poisson([200, 90, 40], (6, 3)), columns=list("abc"))
    return table.assign(sample=[f"s{i}" for i in range(6)], g=list("uuuvvv"))


@pytest.mark.parametrize("kind", ["counts", "proportions"])
@pytest.mark.parametrize("named_by", ["index", "sample", "animal", "columns"])
def test_rows_that_repeat_in_name_and_values(counts, kind, named_by):
    copies, options = pd.concat([counts] * 4, ignore_index=True), {}
    if named_by == "animal":
        copies = copies.rename(columns={"sample": "animal"})
    elif named_by != "sample":
        copies = copies.set_index("sample")
    if named_by == "columns":
        copies, options = copies[list("abc")].T, {"transpose": True}
    with pytest.warns(pms.DataWarning, match="18 rows of 24 repeat .* name and values: 's0', 's1'"):
        prepare(copies, kind, **options)


def test_repeated_measures_and_small_counts_are_no_copies():
    rng = np.random.default_rng(0)
    for total in (4, 30, 3000):
        shares = np.repeat(rng.dirichlet([9, 9, 9], 10), 6, 0)
        table = pd.DataFrame(rng.multinomial(total, shares), columns=list("abc"))
        prepare(table.assign(subject=np.repeat(list("klmnopqrst"), 6)), "counts")


def test_empty_rows_are_counted_and_an_empty_level_is_refused(counts):
    counts.loc[4:, list("abc")] = 0
    with pytest.warns(pms.DataNotice) as said:
        pms.models.dm(counts, formula="~ g")
    assert any("Nothing was counted in 2 rows of 6" in str(each.message) for each in said)
    counts.loc[3, list("abc")] = 0
    for options in ({"formula": "~ g"}, {"precision": "~ g"}, {"weights": "~ g"}):
        with pytest.raises(pms.DataError, match="Every row with g = 'v' has no counts"):
            pms.models.fdm(counts, **options)


def test_the_command_names_an_empty_cell_among_counts(counts, tmp_path, capsys):
    counts.astype({"b": object}).mask(counts == counts.loc[2, "b"]).to_csv(
        tmp_path / "c.csv", index=False
    )
    assert main(["changes", str(tmp_path / "c.csv"), "--formula", "~ g"]) == 1
    assert "Column 'b', row 3 (index 2) is empty" in capsys.readouterr().err


@pytest.mark.parametrize("types", ["", "#q2:types\tcategorical\tnumeric\tcategorical\n"])
@pytest.mark.parametrize("first", ["sample-id", "id", "#SampleID"])
def test_qiimes_missing_terms_are_empty_cells(first, types, tmp_path):
    (tmp_path / "m.tsv").write_text(
        f"{first}\tsite\tage\tnote\n{types}#q2:missing\tINSDC:missing\tINSDC:missing\tblank\n"
        "s1\tgut\t30\tmissing\ns2\tnot collected\t41\tfine\ns3\tskin\trestricted access\tfine\n"
    )
    table = pms.read_table(tmp_path / "m.tsv")
    assert table["site"].isna().tolist() == [False, True, False]
    np.testing.assert_array_equal(table["age"], [30, 41, np.nan])
    assert table["note"].tolist() == ["missing", "fine", "fine"]


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
@pytest.mark.parametrize(
    "formula", ["~ treated / time", "~ treated:time", "~ site + treated:site:time"]
)
def test_a_nested_boolean_is_a_category_from_a_frame_as_from_a_path(formula, dtype, tmp_path):
    rng, row = np.random.default_rng(0), np.arange(24)
    table = pd.DataFrame(rng.gamma(9, size=(24, 2)), columns=list("ab"))
    table = table.assign(treated=row % 2 == 1, time=row / 4, site=list("uuvv") * 6)
    table.to_csv(tmp_path / "t.csv", index=False)
    ours, as_text = (
        record_of("dirichlet", data, formula=formula, parts=list("ab")).predictors[LOCATION].design
        for data in (table.astype({"treated": dtype}), tmp_path / "t.csv")
    )
    assert ours.terms == as_text.terms
    np.testing.assert_array_equal(ours.matrix(table), as_text.matrix(table))
    assert any("treated[False]" in term for term in ours.terms)


def test_a_boolean_keeps_its_plain_name_where_the_model_is_the_same():
    row = np.arange(12)
    rows = pd.DataFrame({"treated": row % 2 == 1, "time": row / 4, "dose": row % 2 * row})
    assert Design("~ treated * time", rows).terms == ["treated", "time", "treated:time"]
    assert Design("~ treated:dose", rows).terms == ["treated:dose"]
