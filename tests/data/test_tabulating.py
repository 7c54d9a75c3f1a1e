import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from table_checks import counts, refusal, shares

import pymc_simplex as pms

WIDE = np.array([[519, 639, 378], [719, 472, 405], [608, 459, 528], [90, 800, 77]])
VOTES = pd.DataFrame(
    {
        "county": np.repeat(["North", "South", "East", "West"], 3),
        "district": np.repeat([1, 2, 3, 4], 3),
        "party": ["Red", "Blue", "Green"] * 4,
        "votes": WIDE.ravel(),
    }
)
CELLS = pd.DataFrame({"sample": ["s0", "s1", "s2"] * 3 + ["s0"], "cell_type": list("BTBTTBTBBT")})
BY_TYPE = [[1, 3], [1, 2], [3, 0]]
NOISE = np.random.default_rng(0).integers(700, 5000, (3, 10))


def pasted(data, **options):
    """What the call in the refusal gives."""
    call = re.search(r"pms\.tabulate\(.*?\)(?=\. )", refusal(counts, data, **options))[0]
    return eval(call, {"pms": pms, "data": data})


def test_amounts_by_sample_with_their_covariates():
    wide = pms.tabulate(
        VOTES.assign(score=VOTES["district"] ** 2), sample="County", part="party", value="votes"
    )
    assert list(wide) == ["Red", "Blue", "Green", "district", "score"]
    assert (wide.index.name, list(wide.index)) == ("county", ["North", "South", "East", "West"])
    assert_array_equal(counts(wide).values, WIDE)
    assert_array_equal(counts(wide[wide["score"] > 1], covariates=["score"]).values, WIDE[1:])


def test_rows_are_counted_as_pandas_counts_them():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"s": rng.integers(40, size=5000), "k": rng.poisson(4, 5000)})
    wide, expected = pms.tabulate(cells, sample="s", part="k"), pd.crosstab(cells["s"], cells["k"])
    assert_array_equal(wide.loc[expected.index, expected.columns.astype(str)], expected)
    assert counts(wide).parts == tuple(wide)


def test_an_anndata_with_its_categories():
    anndata = pytest.importorskip("anndata")
    obs = CELLS.astype({"sample": "category", "cell_type": pd.CategoricalDtype(["T", "NK", "B"])})
    cells = anndata.AnnData(obs=obs.rename(index=str).assign(n_genes=NOISE[0]))
    with pytest.warns(pms.DataNotice, match="vary within a sample: 'n_genes'"):
        wide = pms.tabulate(cells, sample="sample", part="cell_type")
    assert wide.to_dict("list") == {"T": [3, 2, 0], "B": [1, 1, 3]}
    assert "pms.tabulate" in refusal(counts, cells)


def test_nothing_is_lost_in_silence():
    with pytest.warns(pms.DataNotice, match="empty in 1 row"):
        wide = pms.tabulate(
            CELLS.mask(CELLS.index.to_series() == 0, CELLS.assign(cell_type=None), axis=0),
            sample="sample",
            part="cell_type",
        )
    assert wide["unassigned"].tolist() == [1, 0, 0]
    options = {"sample": "county", "part": "party", "value": "votes"}
    with pytest.warns(pms.DataNotice, match="1 cell, now 0"):
        assert pms.tabulate(VOTES[:-1], **options).loc["West", "Green"] == 0
    with pytest.warns(pms.DataNotice, match="Summed 1 row"):
        assert pms.tabulate(pd.concat([VOTES, VOTES[:1]]), **options).iloc[0, 0] == 2 * 519
    with pytest.warns(pms.DataWarning, match="Summed 1 row"):
        pms.tabulate(pd.concat([VOTES, VOTES[:1].assign(votes=0.5)]), **options)
    for column, spelling in (("county", "north"), ("county", "North."), ("party", "RED")):
        with pytest.warns(pms.DataWarning, match=f"almost alike: '{spelling}'"):
            pms.tabulate(VOTES.assign(**{column: [spelling, *VOTES[column][1:]]}), **options)


def test_limits_units_and_lineages_come_along():
    long = pd.DataFrame({"s": list("uuuvvv"), "element": ["Si", "Al", "Cr"] * 2})
    long = long.assign(x=[50, 10, "<20", None, 12, 300], unit=["%", "%", "ppm"] * 2)
    table = shares(pms.tabulate(long, sample="s", part="element", value="x"))
    assert_allclose(
        (table.values + table.limits) * table.scale[:, None], [[50, 10, 0.002], [0, 12, 0.03]]
    )
    mixed = long.assign(unit=["%"] * 5 + ["ppm"])
    assert "more than one unit" in refusal(
        pms.tabulate, mixed, sample="s", part="element", value="x"
    )
    wide = pms.tabulate(
        VOTES.assign(Genus=list("GGH") * 4), sample="county", part="party", value="votes"
    )
    assert_array_equal(counts(wide, rank="genus").values[:, 0], WIDE[:, :2].sum(1))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (VOTES, {"part": "parti"}, "Did you mean 'party'"),
        (VOTES, {"part": "county"}, "different columns"),
        (VOTES, {"part": ["party", "district"]}, "one column"),
        (VOTES.assign(county=None), {}, "is empty in row 1"),
        (VOTES.assign(votes=-1), {}, "negative"),
        (VOTES.assign(votes="many"), {}, "not a number"),
        (VOTES.assign(Red=1), {}, "both a part and a column"),
        (WIDE, {}, "must be a DataFrame"),
    ],
)
def test_bad_calls(data, options, message):
    options = {"sample": "county", "part": "party", "value": "votes"} | options
    assert message in refusal(pms.tabulate, data, **options)


@pytest.mark.parametrize(
    "long",
    [
        VOTES,
        VOTES.drop(columns="county"),
        VOTES.set_axis(["kreis", "nummer", "liste", "anzahl"], axis=1),
        VOTES.drop(columns="county").set_axis(["bureau", "liste", "voix"], axis=1),
        VOTES.assign(county=np.repeat(list("NNSS"), 3), district=np.repeat([1, 2, 1, 2], 3)),
        VOTES.assign(year=2020, total_votes=WIDE.sum(1).repeat(3), candidate=list("abcdefghijkl")),
        VOTES.assign(pct=(WIDE / WIDE.sum(1)[:, None]).ravel()),
        VOTES.set_axis(["Sample", "depth", "OTU", "count"], axis=1).iloc[:, [2, 0, 3, 1]],
    ],
)
def test_a_long_table_is_refused_with_the_call_that_mends_it(long, file):
    for data in (long, file(long.to_csv(index=False))):
        assert_array_equal(counts(pasted(data)).values, WIDE)


@pytest.mark.parametrize(
    "cells",
    [
        CELLS,
        CELLS.assign(nCount_RNA=NOISE[0], nFeature_RNA=NOISE[1]),
        CELLS.assign(
            nCount_RNA=NOISE[0], p=NOISE[0] / 7, q=NOISE[1], r=NOISE[2], cluster=[1, 2] * 5
        ),
        CELLS.assign(barcode=list("abcdefghij"), q=NOISE[0], r=NOISE[1], percent_mt=NOISE[2] / 99),
        CELLS.set_axis(["plot", "species"], axis=1).assign(weight=NOISE[0], foot_length=NOISE[1]),
        CELLS.set_axis(["orig.ident", "seurat_clusters"], axis=1).replace({"B": 0, "T": 1}),
    ],
)
def test_a_row_for_each_cell_or_animal_is_refused_likewise(cells):
    assert counts(pasted(cells)).values.tolist() == BY_TYPE


def test_repeated_samples_with_parts_in_columns_are_not_long():
    parts = dict(zip("abc", NOISE, strict=True))
    visits = pd.DataFrame({"patient": np.repeat(range(5), 2), "time": ["pre", "post"] * 5})
    for labels in (visits, CELLS.rename(columns={"cell_type": "species"}), CELLS):
        assert counts(labels.assign(**parts)).parts == ("a", "b", "c")
    assert counts(visits.assign(a=NOISE[0], b=NOISE[1])).parts == ("a", "b")
    assert counts(VOTES, parts=["district", "votes"]).n_rows == 12
