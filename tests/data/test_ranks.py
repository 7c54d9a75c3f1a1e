import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from shared_files import shared_path, shared_table
from table_checks import counts, refusal, said, shares, suggested

from pymc_simplex.tables.table import Cell

VALUES = np.array([[1, 2, 40, 8], [16, 32, 6, 128]])
CLADES = pd.DataFrame(
    {
        "k__A": [20.803, 3.939],
        "k__A|p__X": [20.803, 3.939],
        "k__A|p__X|s__a": [8.533, 0.669],
        "k__A|p__X|s__b": [12.27, 3.27],
        "k__B": [79.197, 96.061],
        "k__B|p__Y": [66.826, 74.627],
        "k__B|p__Y|s__c": [66.826, 74.627],
        "k__B|p__Z": [12.37, 21.434],
        "k__B|p__Z|s__d": [12.37, 21.434],
    }
)


@pytest.mark.parametrize(
    "lineages",
    [
        ["k__B; p__F; c__a", "k__B; p__F; c__", "k__B; p__G; c__b", "k__B; p__; c__"],
        ["d__B;p__F;c__a", "d__B;p__F", "d__B;p__G", "Unassigned;__;__"],
        ["k__B.p__F.c__a", "k__B.p__F.__", "k__B.p__G.c__b", "k__B.__.__"],
        ["D_0__B;D_1__F;D_2__a", "D_0__B;D_1__F;D_2__c", "D_0__B;D_1__G", "D_0__B;D_1__uncultured"],
        ["B(100);F(99);a(80);", "B(100);F(98);c(9);", 'B(100);"G"(70);', "B;B_unclassified(100);"],
        ["Root;B;F;a", "Root;B;F;c", "Root;B;G;b", "Root;B;NA;NA"],
        ["d:B,p:F,c:a", "d:B,p:F,c:c", "d:B,p:G", "d:B,p:unknown"],
    ],
)
def test_lineages_in_every_style(lineages):
    in_names = pd.DataFrame(VALUES, columns=lineages)
    in_a_column = pd.DataFrame(VALUES.T, list("wxyz"), ["u", "v"]).assign(taxonomy=lineages)
    for frame in (in_names, in_a_column):
        for rank in ("Phylum", 2):
            table = counts(frame, rank=rank)
            assert table.parts == ("F", "G", "unassigned")
            assert_array_equal(table.values, [[3, 40, 8], [48, 6, 128]])
    assert said(table, "pooled as 'unassigned': 43.0% of a row on average, and at most 70.3%")


def test_a_column_for_each_rank_and_taxa_that_share_a_name():
    ranks = {"Family": ["L", "R", "R", "R"], "Genus": ["C", "C", "E", None], "Species": None}
    frame = pd.DataFrame(VALUES.T, list("wxyz"), ["u", "v"]).assign(**ranks)
    assert counts(frame, rank="genus").parts == ("L;C", "R;C", "E", "unassigned")
    assert counts(frame, rank="family", parts=["R", "L"]).values.tolist() == [[50, 1], [166, 16]]
    assert counts(frame, rank="genus", largest=1).parts == ("E", "rest")


def test_covariates_beside_lineages_are_no_taxa():
    frame = pd.DataFrame(VALUES, columns=["g__A;s__x", "g__B;s__x", "g__B;s__y", "g__B;s__"])
    table = counts(frame.assign(z=[3, 5], w=[1, 9]), rank="species", covariates=["z"])
    assert table.parts == ("A x", "B x", "B y", "unassigned")


def test_otus_sum_to_the_published_genera():
    taxa = shared_path("data/counts/plaque_otus_taxa.csv")
    table = counts(shared_path("data/counts/plaque_otus.csv"), metadata=taxa, rank="genus")
    genera = shared_table("counts/plaque_genera")
    assert table.n_parts == genera.shape[1] - 1
    assert_array_equal(table.values[:, :-1], genera[list(table.parts[:-1])])
    assert_array_equal(table.values.sum(1), genera.iloc[:, 1:].sum(axis=1))


def test_nested_clades_are_refused_until_a_rank_is_chosen():
    rank = suggested(refusal(shares, CLADES.T, transpose=True), "rank")
    assert rank == {"rank": "species"}
    table = shares(CLADES.T, transpose=True, **rank)
    assert table.parts == tuple("abcd")
    assert_allclose(table.values * table.scale[:, None], CLADES.filter(like="s__"))
    assert "counted twice" in refusal(shares, CLADES, parts=["k__A"], rest=True)
    assert "counted twice" in refusal(shares, CLADES, parts=["k__A", "k__A|p__X|s__a"])
    assert shares(CLADES, parts=["k__A", "k__B|p__Y"]).n_parts == 2


def test_an_empty_cell_does_not_hide_the_nesting():
    gappy = CLADES.assign(k__A=[np.nan, 3.939])
    assert_allclose(shares(gappy, rank="species").values, shares(CLADES, rank="species").values)


def test_what_a_clade_holds_beyond_its_members_is_unassigned():
    table = shares(CLADES.drop(columns="k__B|p__Z|s__d"), rank="species")
    assert_allclose(table.values[:, -1] * table.scale, [12.37, 21.434])
    reads = {"d__B": [100, 50], "d__B|p__F": [70, 30], "d__B|p__F|g__L": [69, 10]}
    reads |= {"d__B|p__G": [20, 19], "d__B|p__G|g__M": [5, 19]}
    assert counts(pd.DataFrame(reads), rank="genus").values.tolist() == [[69, 5, 26], [10, 19, 21]]


def test_gaps_among_the_taxa():
    rows = [[1, "<2", 5], ["<1", "<2", 5], [1, None, 5], [1, "bdl", 5]]
    table = shares(pd.DataFrame(rows, columns=["p__F;g__a", "p__F;g__b", "p__G"]), rank="phylum")
    assert list(table.cells[:, 0]) == [0, Cell.CENSORED, Cell.MISSING, 0]
    assert_allclose((table.values + table.limits)[:, 0] * table.scale, [2, 3, 0, 1])


@pytest.mark.parametrize(
    ("frame", "rank", "message"),
    [
        (CLADES, "genus", "The ranks are 'kingdom', 'phylum', 'species'"),
        (CLADES, 9, "No taxon is assigned"),
        (CLADES, 0, "not among"),
        (pd.DataFrame(VALUES), "genus", "needs each taxon's lineage"),
        (
            CLADES.add_suffix(";a;b;c;d;e;f;g").rename(columns=lambda x: x[3:].replace("__", "")),
            "genus",
            "level from 1",
        ),
    ],
)
def test_bad_ranks(frame, rank, message):
    assert message in refusal(shares, frame, rank=rank)


def test_a_wide_table_is_not_copied_many_times_and_its_messages_are_short(monkeypatch):
    monkeypatch.setattr("pymc_simplex.reading.text.amounts.BLOCK_CELLS", 50_000)
    values = np.random.default_rng(0).poisson(0.2, (600, 5000))
    names = [f"k__Bacteria;p__{'Long' * 40};g__G{j % 50};s__S{j}" for j in range(5000)]
    frame = pd.DataFrame(values, columns=names)
    assert "5,000 parts" in refusal(counts, frame)
    for options in ({"largest": 40}, {"rank": "genus"}):
        tracemalloc.start()
        table = counts(frame, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 3 * values.nbytes
        assert_array_equal(table.values.sum(1), values.sum(1))
        assert max(map(len, table.notes)) < 1000
