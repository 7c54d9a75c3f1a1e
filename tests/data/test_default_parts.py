import re
import warnings

import numpy as np
import pandas as pd
import pytest
from example_tables import all_oils, oils_535
from shared_files import shared_path, shared_table

from pymc_simplex import DataError, DataWarning
from pymc_simplex.tables.prepare import prepare

RNG = np.random.default_rng(1)
SHARES = pd.DataFrame(100 * RNG.dirichlet([4, 3, 2], 20), columns=list("abc")).round(1)
COUNTS = pd.DataFrame(RNG.integers(1, 300, (20, 3)), columns=list("abc"))
NOISE = RNG.uniform(1, 9, 20)


def chosen(data, **options):
    return prepare(data, "proportions", takes_zeros=True, takes_gaps=True, **options)


def assert_needs_no_arguments(path, first):
    with warnings.catch_warnings(record=True, action="always") as said:
        table = chosen(path)
    assert list(table.parts) == list(pd.read_csv(path))[first:]
    assert "Took as parts" in table.notes[0]
    assert not [x for x in said if re.search("Took as parts|is a guess", str(x.message))]


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("election_2018_counts", 0),
        ("haber_cell_counts", 1),
        ("microbiome_92x5", 0),
        ("pollen", 0),
        ("raw/rutile_trace_bdl", 4),
        ("skye_afm", 0),
        ("skye_basalts_32", 0),
    ],
)
def test_real_files_need_no_arguments(name, first):
    assert_needs_no_arguments(shared_path(f"data/{name}.csv"), first)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("arctic_lake", slice(0, 3)),
        ("election_2018", slice(1, 8)),
        ("microbiome_phylum", slice(4, None)),
    ],
)
def test_where_only_some_columns_are_closed_they_are_taken(name, columns):
    assert list(chosen(shared_path(f"data/{name}.csv")).parts) == list(shared_table(name))[columns]


@pytest.mark.parametrize(("name", "first"), [("educ_father_mother", 1), ("white_cells", 0)])
def test_two_compositions_are_both_offered(name, first):
    with pytest.raises(DataError) as error:
        chosen(shared_path(f"data/{name}.csv"))
    names = list(shared_table(name))[first:]
    assert error.value.remedies == [{"parts": names[:3]}, {"parts": names[3:6]}]


@pytest.mark.parametrize("oils", [all_oils, oils_535])
def test_the_oils_need_no_arguments(oils, tmp_path):
    oils().to_csv(tmp_path / "oils.csv", index=False)
    assert_needs_no_arguments(tmp_path / "oils.csv", 2)


def test_the_four_odd_tills_are_named():
    with pytest.warns(DataWarning, match="4 rows.*row 36.*110.9.*row 48.*row 69.*row 91.*98.3"):
        table = chosen(shared_path("data/glacial_tills.csv"), zeros="absent")
    assert table.n_parts == 4
    assert np.count_nonzero(table.cells) == 48


@pytest.mark.parametrize("parts", [SHARES, COUNTS])
@pytest.mark.parametrize(
    "extra", ["Total", "Total (%)", "SampleID", "sample_no", "Year", "Unnamed: 0", "k", "all"]
)
def test_what_is_plainly_not_a_part_is_left_out(parts, extra):
    column = {"k": np.arange(20) + 5, "all": parts.sum(axis=1)}.get(extra, NOISE)
    table = chosen(parts.assign(**{extra: column}))
    assert table.parts == ("a", "b", "c")
    assert f"Left out: {extra!r}" in table.notes[0]


@pytest.mark.parametrize("name", ["Total Fe", "FeO_total", "No", "N", "Lab", "lipid", "In"])
def test_parts_with_misleading_names_are_kept(name):
    assert chosen(COUNTS.rename(columns={"b": name})).parts == ("a", name, "c")


def test_a_column_that_closes_the_rows_is_a_part_whatever_its_name():
    assert chosen(SHARES.rename(columns={"b": "ID"})).parts == ("a", "ID", "c")


@pytest.mark.parametrize(
    "frame",
    [
        SHARES.assign(z=NOISE, w=NOISE**2)[["a", "z", "b", "w", "c"]],
        COUNTS.assign(voters=COUNTS.sum(axis=1), z=NOISE),
        COUNTS.assign(Total=COUNTS.sum(axis=1), z=NOISE),
    ],
)
def test_the_columns_that_add_up_are_the_parts(frame):
    assert chosen(frame).parts == ("a", "b", "c")
    assert chosen(frame, parts=["a"], rest=True).reading["pooled"] == ["b", "c"]


@pytest.mark.parametrize(
    "frame",
    [
        COUNTS.assign(depth=NOISE),
        COUNTS.assign(season=[2008, 2010] * 10),
        COUNTS.assign(k=np.arange(20) ** 2)[["k", "a", "b", "c"]],
    ],
)
def test_doubt_is_an_error(frame):
    with pytest.raises(DataError, match=r"parts=\['a', 'b', 'c'\]"):
        chosen(frame)
    with pytest.raises(DataError, match=r"rest=\['b', 'c'\]"):
        chosen(frame, parts=["a"], rest=True)


def test_ordinary_tables_raise_no_doubt():
    rng = np.random.default_rng(2)
    for _ in range(150):
        n_rows, n_parts = rng.integers(10, 60), rng.integers(2, 12)
        amounts = rng.gamma(rng.uniform(0.5, 30, n_parts), size=(n_rows, n_parts))
        shares = amounts / amounts.sum(1, keepdims=True)
        for values in (amounts, shares, (100 * shares).round(1), rng.poisson(20 * amounts) + 1):
            table = chosen(pd.DataFrame(values).add_prefix("p"))
            assert table.n_parts == n_parts
            assert "Left out" not in table.notes[0]
