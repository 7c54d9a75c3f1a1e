"""Kinds of real file that were once misread, each with its right reading."""

import io
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from table_checks import counts, refusal, remedies, said, shares

import pymc_simplex as pms

OXIDES = ["SiO2", "Al2O3", "MgO", "CaO", "FeO"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def written(file):
    def write(frame, above="", **options):
        return file(above + frame.to_csv(**({"index": False, "lineterminator": "\n"} | options)))

    return write


def oxides(rng, n_rows):
    closed = 100 * rng.dirichlet([530, 160, 95, 110, 105], n_rows)
    return pd.DataFrame(closed * rng.normal(0.996, 0.004, (n_rows, 1)), columns=OXIDES).round(3)


@pytest.mark.parametrize("has_total", [True, False])
def test_a_microprobe_s_errors_and_settings_are_no_parts(rng, written, has_total):
    glass = oxides(rng, 14)
    columns = {"Spot": [f"gl-{i}" for i in range(14)]}
    for name in OXIDES:
        columns |= {name: glass[name], f"{name[:2]}_err": rng.uniform(0.3, 2.7, 14).round(2)}
    columns |= {"Total": glass.sum(axis=1).round(3)} if has_total else {}
    columns |= {
        "Si(L-value)": 77.4,
        "Al(L-value)": 90.7,
        "Current": rng.normal(15, 0.02, 14).round(2),
    }
    table = shares(written(pd.DataFrame(columns)))
    assert list(table.parts) == OXIDES
    assert table.values[:, 0].mean() == pytest.approx(0.53, abs=0.01)


def test_headings_beside_their_items_are_refused_with_both_offers(rng, written):
    minutes = rng.multinomial(1440, rng.dirichlet([20] * 32, 10))
    columns = {"Land": list("abcdefghij"), "Total": minutes.sum(1)}
    for k, letter in enumerate("ABCD"):
        own = minutes[:, 8 * k : 8 * k + 8]
        columns[f"Main {letter}"] = own.sum(1)
        columns |= {f"Item {letter}{x}": own[:, j] for j, x in enumerate("pqrstuvw")}
    frame = pd.DataFrame(columns).set_index("Land").map(lambda m: f"{m // 60}:{m % 60:02}")
    frame.loc["c", "Item Aq"] = ":"
    path = written(frame.reset_index())
    headings, items = (shares(path, **each) for each in remedies(shares, path))
    assert (headings.n_parts, items.n_parts) == (4, 32)
    assert_allclose(headings.scale, 24)
    assert np.argwhere(items.cells).tolist() == [[2, 1]]


@pytest.mark.parametrize("n_rows", [2, 12])
def test_pangaea_s_subtotals_and_quality_flags(rng, written, n_rows):
    species = pd.DataFrame(rng.poisson(rng.uniform(1, 60, 30), (n_rows, 30)))
    species.columns = [f"Sp. n{j} [#]" for j in range(30)]
    frame = species.astype(str)
    frame.insert(2, "Group 1 [#] (sum of Sp. n0 and Sp. n1)", species.iloc[:, :2].sum(axis=1))
    frame.insert(0, "Depth sed [m]", np.arange(n_rows) / 10)
    frame.iloc[0, 5:8] = "?" + frame.iloc[0, 5], "*" + frame.iloc[0, 6], "#" + frame.iloc[0, 7]
    above = "/* DATA DESCRIPTION:\nCitation:\tA core\n*/\n"
    with pytest.warns(pms.DataNotice) as notices:
        assert_array_equal(counts(written(frame, above, sep="\t")).values, species)
    assert any("1 cell marked '?' (questionable" in str(each.message) for each in notices)
    frame.iloc[1, 5] = "/7"
    assert np.argwhere(
        shares(written(frame, above, sep="\t"), takes_zeros=True).cells
    ).tolist() == [[1, 3]]


def test_humann_is_turned_with_its_totals_or_its_strata(rng, written):
    totals = pd.DataFrame(rng.gamma(9, 10, (4, 5)).round(3), [f"PWY-{j}: route" for j in range(4)])
    strata = [
        (totals[:2] * x).rename(lambda n, t=t: f"{n}|{t}")
        for x, t in [(0.6, "g__A.s__A_una"), (0.3, "unclassified")]
    ]
    frame = pd.concat([totals, *strata]).sort_index().rename(columns="S{}_Abundance".format)
    path = written(frame.rename_axis("# Pathway").reset_index(), sep="\t")
    metadata = pd.DataFrame({"sample": [f"S{i}" for i in range(5)], "arm": list("uuvvv")})
    assert_allclose(shares(path, metadata=metadata).values, pms.geometry.closure(totals.T))
    read = pms.read_table(path)
    assert shares(read[read["Pathway"].str.contains("|", regex=False)]).values.shape == (5, 4)


@pytest.mark.parametrize("transpose", [False, True])
def test_bracken_gives_each_sample_once(rng, written, transpose):
    reads = rng.integers(900, 9000, (8, 3))
    frame = pd.DataFrame(
        {
            "name": [f"Genus {x}" for x in "abcdefgh"],
            "taxonomy_id": rng.integers(1e4, 9e4, 8),
            "taxonomy_lvl": "S",
        }
    )
    for sample, own in zip("ABC", reads.T, strict=True):
        frame[f"{sample}.bracken_num"] = own
        frame[f"{sample}.bracken_frac"] = (own / own.sum()).round(5)
    table = counts(written(frame, sep="\t"), transpose=transpose)
    assert list(table.rows) == list("ABC")
    assert_array_equal(table.values, reads.T)


def test_features_in_rows_are_turned_if_the_columns_add_up_and_else_warned_of(rng, written):
    reads = pd.DataFrame(rng.poisson(rng.uniform(20, 200, (12, 1)), (12, 6))).add_prefix("Sample")
    reads.index = [f"Feature{j}" for j in range(12)]
    path = written(reads, sep="\t", index=True, index_label=False)
    shown = r"guess.*12 samples \('Feature0'.*6 parts \('Sample0'.*largest mean shares"
    for data in (path, pms.read_table(path)):
        with pytest.warns(pms.DataWarning, match=shown):
            counts(data)
    closed = (reads / reads.sum()).round(4)
    assert_allclose(shares(written(closed, index=True)).values, closed.T, atol=1e-3)


def test_no_sum_is_ever_a_part(rng, written):
    rock = oxides(rng, 10).round(2)
    sums = {"sumMaj+LOI": rock.sum(axis=1), "sumAll": rock.sum(axis=1) + rng.uniform(0.2, 0.3, 10)}
    traces = {"Br": rng.integers(1, 6, 10), "As": rng.integers(3, 14, 10)}
    assert list(shares(written(rock.assign(**sums, **traces).round(2))).parts) == OXIDES
    shells = pd.DataFrame(rng.poisson([2, 12, 43, 4], (15, 4)) * (np.arange(15) % 2)[:, None])
    shells = shells.add_prefix("Sp. ").add_suffix(" [#]")
    total = shells.sum(axis=1)
    frame = pd.concat([(total / 47).round(2), total, shells, (total * 0.63).round()], axis=1)
    frame.columns = ["Shells [#/g]", "Shells [#]", *shells, "Shell flux [#/cm**2/ka]"]
    assert_array_equal(counts(written(frame)).values, shells)
    assert "is the sum of" in refusal(counts, frame, parts=["Shells [#]", *shells])
    assert "is the sum of" in refusal(counts, frame[["Shells [#]", *shells]].to_numpy())


def test_parts_that_exceed_their_total_are_refused(rng, written):
    frame = pd.DataFrame(rng.gamma(9, 3, (12, 4)), columns=list("wxyz")).round(1)
    frame["Total"] = (frame.sum(axis=1) * rng.uniform(0.6, 0.9, 12)).round(1)
    assert "more than 'Total'" in refusal(shares, written(frame))


def test_a_measure_of_each_cell_is_no_sample(rng, written):
    cells = pd.DataFrame(
        {"orig.ident": rng.choice(list("uvwx"), 2400), "nCount_RNA": rng.integers(800, 2400, 2400)}
    )
    cells["nFeature_RNA"] = rng.integers(400, 1000, 2400)
    cells["seurat_clusters"] = rng.integers(0, 40, 2400)
    cells["celltype"] = [f"type {x % 20}" for x in cells["seurat_clusters"]]
    assert remedies(counts, written(cells)) == [{"sample": "orig.ident", "part": "celltype"}]
    with pytest.warns(pms.DataWarning, match="Check that it names the samples"):
        pms.tabulate(cells, sample="nCount_RNA", part="celltype")


def test_percentages_with_gaps_are_found_among_statistics_of_grain_size(rng, written):
    names = ["GRAVEL_PCT", "SAND_PCT", "SILT_PCT", "CLAY_PCT"]
    grains = pd.DataFrame(100 * rng.dirichlet([2, 9, 6, 4], 20), columns=names).round(1)
    grains.iloc[::2] = np.nan
    grains.iloc[1::4, 0] = np.nan
    others = ["SAMPLE_WT", "SPECIFIC_G", "MEDIAN", "STDEV_SORT", "SKEWNESS", "KURTOSIS"]
    table = shares(
        written(grains.join(pd.DataFrame(rng.uniform(0.5, 4, (20, 6)).round(2), columns=others)))
    )
    assert (list(table.parts), table.n_rows) == (names, 10)
    assert said(table, "Left out 10 rows")


def test_two_parts_of_three_are_offered_with_their_total(rng, written):
    soil = pd.DataFrame(
        100 * rng.dirichlet([26, 35, 39], 20)[:, :2], columns=["clay", "sand"]
    ).round(1)
    path = written(
        soil.assign(lon=rng.integers(410e3, 420e3, 20), lat=rng.integers(5100e3, 5109e3, 20))
    )
    (remedy,) = remedies(shares, path)
    assert shares(path, **remedy).values[:, 0].mean() == pytest.approx(soil["clay"].mean() / 100)


def test_a_single_metaphlan_profile(file):
    lines = [
        "#mpa_v1\n#1000 reads processed\n#SampleID\tMetaphlan_Analysis",
        "#clade_name\tNCBI_tax_id\trelative_abundance\tadditional_species",
        "k__Bacteria\t2\t100.0\t",
        *(f"k__Bacteria|p__{x}\t2|567983\t{y}\t" for x, y in [("Pa", 55.0), ("Pb", 45.0)]),
        *(
            f"k__Bacteria|p__P{x}|c__C{x}|o__O{x}\t2|567983|542581|566029\t{y}\t"
            for x, y in [("a", 55.0), ("b", 45.0)]
        ),
    ]
    assert_allclose(shares(file("\n".join(lines)), rank="phylum").values, [[0.55, 0.45]])


class TestMetadata:
    DATA = pd.DataFrame({"sample": ["S0", "S1", "S2"], "a": [45, 52, 47], "b": [33, 30, 27]})

    def joined(self, data, metadata, **options):
        return counts(data, metadata=metadata, covariates=["group"], **options)

    def test_r_s_header_is_one_cell_short(self, file):
        rows = [f'"S{i}"\t"P{i // 2}"\t{i}\t"{x}"' for i, x in enumerate("uvu")]
        path = file("\n".join(['"subject"\t"week"\t"group"', *rows[::-1]]))
        assert self.joined(self.DATA, path).covariates["group"].tolist() == list("uvu")

    def test_an_inner_join_is_offered(self):
        metadata = pd.DataFrame({"sample": ["S2", "S1", "blank"], "group": ["u", "v", None]})
        (remedy,) = remedies(self.joined, self.DATA, metadata=metadata)
        table = self.joined(self.DATA, metadata, **remedy)
        assert (table.values[:, 0].tolist(), table.covariates["group"].tolist()) == (
            [52, 47],
            ["v", "u"],
        )
        assert said(table, "in the data but not in the metadata: 'S0'")

    def test_names_in_two_unicode_forms_join(self):
        names = ["Zoé", "Müller", "Åse"]
        metadata = pd.DataFrame(
            {"sample": [unicodedata.normalize("NFD", x) for x in names], "group": list("uvw")}
        )
        assert self.joined(self.DATA.assign(sample=names), metadata).n_rows == 3

    def test_a_bad_cell_is_named_by_file_and_sample(self, file):
        path = file("sample,group\nS2,u\nS0,\nS1,v\n", "people.csv")
        for metadata in (path, pms.read_table(path)):
            message = refusal(self.joined, self.DATA, metadata=metadata)
            assert "in the metadata 'people.csv', for 1 sample: 'S0'" in message


def test_negative_codes(file):
    path = file("ID,Cu_ppm,Pb_ppm,As_ppm\nk0,26,9,0.6\nk1,9,5,-0.5\nk2,13,-9999.0,0.9\n")
    (remedy,) = remedies(shares, path)
    assert remedy == {"missing": [-9999], "negative": "limit"}
    table = shares(path, **remedy)
    assert table.cells.tolist() == [[0, 0, 0], [0, 0, 1], [0, 3, 0]]
    assert table.limits[1, 2] * table.scale[1] == pytest.approx(0.5)
    assert table.reading["negative"] == "limit"


def test_iron_is_worked_out_row_by_row(file):
    header = '"CITATIONS","SIO2(WT%)","FE2O3(WT%)","FEO(WT%)","FEOT(WT%)","MGO(WT%)"'
    rows = '"[1]",50,"","",9.1,8\n"[1]",49,2.0,7.0,"",9\n"[1]",48,"",7.5,"",9'
    table = shares(file(f"{header}\n{rows}"))
    assert_allclose((table.values[:, 1] * table.scale), [9.1, 7 + 0.8998 * 2, 0])


def test_a_column_that_splits_the_samples_is_offered(rng):
    choices = {"rep": list("abcd"), "region": ["front", "back"], "cell_type": list("XYZ")}
    cells = pd.DataFrame({name: rng.choice(levels, 600) for name, levels in choices.items()})
    with pytest.warns(pms.DataNotice, match=r"sample=\['rep', 'region'\]"):
        wide = pms.tabulate(cells, sample="rep", part="cell_type")
    (remedy,) = remedies(counts, wide, covariates=["region"])
    assert (
        counts(pms.tabulate(cells, part="cell_type", **remedy), covariates=["region"]).n_rows == 8
    )


BUDGET = pd.DataFrame(
    {"food": [0.5, 0.6, 0.45], "fuel": [0.3, 0.15, 0.35], "other": [0.2, 0.25, 0.2]}
)
BUDGET = BUDGET.assign(town=pd.Categorical(["u", "v", "u"]))


def as_r(frame, path):
    import rdata

    rdata.write_rds(path, frame)


def as_workspace(frame, path):
    import rdata

    rdata.write_rda(path, {"budget": frame, "seed": np.array([1.0])}, compression="xz")


def as_spss(frame, path):
    import pyreadstat

    coded = frame.assign(town=frame["town"].cat.codes.astype(float))
    pyreadstat.write_sav(coded, str(path), variable_value_labels={"town": {0: "u", 1: "v"}})


def as_xls(frame, path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("Budget")
    sheet.write(0, 0, "A survey")
    percent = xlwt.easyxf(num_format_str="0%")
    for i, row in enumerate([frame.columns, *frame.to_numpy()]):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j, cell, percent)
    book.add_sheet("Notes").write(0, 0, "None")
    book.save(path)


WRITERS = {
    "rds": as_r,
    "RData": as_workspace,
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "new.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": as_spss,
    "xls": as_xls,
}


@pytest.mark.parametrize("extension", WRITERS)
class TestOtherPrograms:
    def test_their_files_are_read(self, extension, tmp_path):
        WRITERS[extension](BUDGET, path := tmp_path / f"budget.{extension}")
        table = shares(path, covariates=["town"])
        assert_allclose(table.values, BUDGET.iloc[:, :3])
        assert table.covariates["town"].tolist() == ["u", "v", "u"]

    def test_a_damaged_file_is_refused(self, extension, tmp_path):
        WRITERS[extension](BUDGET, path := tmp_path / f"budget.{extension}")
        path.write_bytes(path.read_bytes()[:130])
        with pytest.raises(pms.DataError, match=r"not a readable|damaged"):
            pms.read_table(path)

    def test_the_limit_on_rows_holds(self, extension, tmp_path):
        from pymc_simplex.reading.formats.files import Options, read_file

        WRITERS[extension](pd.concat([BUDGET] * 400, ignore_index=True), path := tmp_path / "many")
        with pytest.raises(pms.DataError, match="more than 10 rows"):
            read_file(path, Options(max_rows=10), [])


def feather():
    BUDGET.to_feather(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ('<?xml version="1.0"?>\n<!--saved-->\n<TiliaFile>\n<Contacts>', "a Tilia file"),
        (" 40.00\t400\t400\tU\t0\tunclassified\n 60.00\t600\t10\tR\t1\troot\n", "a Kraken report"),
        ("\n<!DOCTYPE html>\n<html><body>404</body></html>", "a web page"),
        (">seq1\nACGTACGTACGTACGTACGTACGT\n", "a file of sequences"),
        (feather(), "a Feather file"),
    ],
    ids=["tilia", "kraken", "html", "fasta", "feather"],
)
def test_a_kind_of_file_that_is_not_read_is_named(file, content, kind):
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(pms.DataError, match=f"This is {kind}"),
    ):
        pms.read_table(file(content))
