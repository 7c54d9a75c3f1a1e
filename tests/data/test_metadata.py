import numpy as np
import pandas as pd
import pytest
from table_checks import counts, refusal, suggested

import pymc_simplex as pms

DATA = pd.DataFrame({"sample": list("uvw"), "a": [5, 19, 4], "b": [70, 3, 8], "c": [1, 30, 9]})
ABOUT = pd.DataFrame({"sample": list("wuv"), "z": [30, 10, 20], "site": ["x", "x", "y"]})


def joined(data, metadata, **options):
    table = counts(data, metadata=metadata, covariates=["z"], **options)
    assert table.parts == ("a", "b", "c")
    return table.covariates["z"].tolist()


@pytest.mark.parametrize("data", [DATA, DATA.set_index("sample").rename_axis(None)])
@pytest.mark.parametrize(
    "metadata",
    [
        ABOUT,
        ABOUT.set_index("sample"),
        ABOUT.set_index("sample")["z"],
        ABOUT.rename(columns={"sample": "Run"}).iloc[:, ::-1],
        ABOUT.sample(frac=1, random_state=0).assign(sample=lambda x: x["sample"] + " "),
        [ABOUT[["sample", "site"]], ABOUT[["sample", "z"]][::-1]],
    ],
)
def test_samples_are_matched_by_name_in_any_order(data, metadata):
    assert joined(data, metadata) == [10, 20, 30]


def test_numbers_and_their_text_are_one_sample():
    about = ABOUT.assign(sample=[103, 101, 102])
    assert joined(DATA.assign(sample=["101", "102", "103"]), about) == [10, 20, 30]
    assert joined(DATA.assign(sample=[101.0, 102, 103]), about) == [10, 20, 30]
    named = DATA.assign(sample=[101, 102, 103]).rename(columns={"sample": "core"})
    assert joined(named, about.rename(columns={"sample": "core"})) == [10, 20, 30]


def test_row_numbers_never_stand_in_for_names():
    data, about = DATA.assign(sample=[0, 1, 2]), ABOUT.assign(sample=[2, 0, 7]).iloc[[1, 0, 2]]
    assert "no partner" in refusal(joined, data, metadata=about)
    assert "no sample in common" in refusal(joined, DATA[::-1], metadata=about)
    assert "Nothing names the samples" in refusal(counts, np.ones((3, 2)), metadata=ABOUT)


def test_several_rows_may_share_a_subject():
    data = pd.concat([DATA, DATA[::-1]]).set_index("sample")
    with pytest.warns(pms.DataWarning, match="in both name and values"):
        assert joined(data, ABOUT) == [10, 20, 30, 30, 20, 10]


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        (ABOUT[:2], "1 sample in the data but not in the metadata: 'v'"),
        (pd.concat([ABOUT, ABOUT[:1].assign(sample="t")]), "metadata but not in the data: 't'"),
        (ABOUT.assign(sample=["w", "u", "V"]), "Is 'v' the same as 'V'?"),
        (pd.concat([ABOUT, ABOUT[:1]]), "more than one row for 'w'"),
        (ABOUT.assign(sample=list("pqr")), "holds 'u', 'v', 'w'; in the metadata"),
        (ABOUT.assign(z=[1, None, 2]), "'z' is empty"),
        (ABOUT.drop(columns="z"), "no such column"),
        ([ABOUT, ABOUT.assign(z=0)], "both have a column 'z', and they differ"),
        (ABOUT.rename(columns={"sample": "p"}).assign(q=list("uvw")), "could be joined by"),
        (ABOUT[:0], "no rows"),
        (np.ones((3, 2)), "must be a DataFrame"),
        ("absent.csv", "cannot be opened"),
    ],
)
def test_bad_metadata(metadata, message):
    assert message in refusal(joined, DATA, metadata=metadata)


def test_a_file_that_needs_options_says_how_to_give_them(file):
    path = file("sample;z\nu;1.250\nv;2\nw;3\n")
    assert "arguments of read_table" in refusal(joined, DATA, metadata=path)
    assert joined(DATA, pms.read_table(path, decimal=".")) == [1.25, 2, 3]


def test_samples_in_columns_are_pointed_out():
    turned = DATA.set_index("sample").T
    advice = suggested(refusal(joined, turned, metadata=ABOUT), "transpose")
    assert joined(turned, ABOUT, **advice) == [10, 20, 30]


def test_a_table_of_lineages_must_have_every_taxon():
    taxa = pd.DataFrame({"taxon": list("ab"), "genus": ["G", "H"]})
    assert "lacks 1 column of the data: 'c'" in refusal(counts, DATA, metadata=taxa, rank="genus")


@pytest.mark.slow
def test_every_call_that_takes_data_takes_the_options():
    values = np.random.default_rng(0).dirichlet([8] * 5, 30)[:, :4]
    data = pd.DataFrame(values, [f"s{i}" for i in range(30)], list("abcd"))
    taxa = pd.DataFrame({"taxon": list("abcd"), "genus": list("GGHI")})
    options = {"metadata": [taxa, data.assign(whole=1.0)[["whole"]]], "rank": "genus"}
    options["total"] = "whole"
    plain = np.column_stack([values[:, :2].sum(1), values[:, 2:], 1 - values.sum(1)])
    for call in (
        lambda x, **more: pms.basis_independence_test(x, **more).statistic,
        lambda x, **more: pms.score_matching(x, estimator="dirichlet", **more).params["beta"],
        lambda x, **more: pms.mle(x, "dirichlet", random_seed=1, **more).params["alpha"],
    ):
        np.testing.assert_allclose(call(data, **options), call(plain), rtol=1e-5)
    assert pms.models.dirichlet(data, **options).coords["part"] == ("G", "H", "I", "rest")
    other = data.set_axis(np.roll(data.index, 1)).loc[data.index]
    pair = pms.pair_independence_test((data, other), **options)
    expected = pms.pair_independence_test((plain, np.roll(plain, -1, axis=0)))
    assert pair.statistic == pytest.approx(expected.statistic, rel=1e-4)
