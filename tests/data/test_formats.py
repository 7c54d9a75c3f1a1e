"""Invented rows, laid out as each program writes them."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import biom
import h5py
import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose, assert_array_equal
from table_checks import counts, refusal, said, shares, suggested

import pymc_simplex as pms
from pymc_simplex import read_table
from pymc_simplex.reading.formats import files, sizes
from pymc_simplex.reading.grids import block

PLAIN = b"sample\ta\tb\ns1\t3\t4\ns2\t5\t1\n"
MATRIX = np.array([[4, 0], [2, 7], [0, 1]])
TAXA = [["k__K", "p__P", "g__G"], ["k__K", "p__P", "g__H"], ["k__K", "p__Q", "g__"]]
BIOM = biom.Table(
    MATRIX,
    ["o0", "o1", "o2"],
    ["s1", "s2"],
    [{"taxonomy": lineage} for lineage in TAXA],
    [{"site": "gut", "days": "3"}, {"site": "skin", "days": "14"}],
)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def artifact(name, member):
    about = {"metadata.yaml": "type: x", "VERSION": "QIIME 2", "provenance/action/m.tsv": "id\n"}
    return zipped({f"0a1b/{key}": x for key, x in (about | {f"data/{name}": member}).items()})


def hdf5(table=BIOM):
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        table.to_hdf5(file, "a test")
    return content.getvalue()


def workbook(results):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["a", "b"])
        for i, result in enumerate(results, 1):
            sheet.write(i, 0, 30 * i)
            sheet.write_formula(i, 1, f"=60-A{i + 1}", None, result)
    return content.getvalue()


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    lambda content: zipped({"d/t.csv": content, "__MACOSX/d/._t.csv": "x", "README.txt": "Hi"}),
    lambda content: gzip.compress(zipped({"t": gzip.compress(content)})),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_any_format_may_be_packed(file, pack):
    frame = pd.DataFrame({"a": [30, 60], "b": [30, 0]})
    for content in (frame.to_csv(index=False).encode(), frame.to_parquet(), workbook([30, 0])):
        assert_array_equal(counts(file(pack(content))).values, frame)
    assert_array_equal(counts(file(pack(hdf5()))).values, MATRIX.T)


def test_one_of_several_tables_in_an_archive(file):
    path = file(zipped({"x/one.tsv": PLAIN, "x/two.csv": "c,d\n1,2\n"}))
    assert list(read_table(path, **suggested(refusal(read_table, path), "sheet")))[1] == "a"
    assert list(read_table(path, sheet="two.csv")) == list(read_table(path, sheet=2)) == ["c", "d"]


def test_the_limits_hold_after_unpacking(file, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_BYTES", 9000)
    text = b"a,b\n" + b"1,2\n" * 5000
    parquet = pd.DataFrame({"a": [f"{i:500}" for i in range(50)]}).to_parquet(compression="zstd")
    for content in (*(pack(text) for pack in PACKERS), workbook([1] * 200), parquet):
        assert "once unpacked, is larger than" in refusal(read_table, file(content))
    monkeypatch.undo()
    monkeypatch.setattr(sizes, "MAX_CELLS", 5)
    for content in (hdf5(), BIOM.to_json("a test"), pd.DataFrame(MATRIX).to_parquet()):
        assert "at most 5 cells" in refusal(read_table, file(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(PLAIN)[:-9], "damaged or cut short"),
        (artifact("tree.nwk", "(a,b);"), "holds 'tree.nwk', and no table"),
        (zipped({"a.png": "", "b.png": ""}), "no table"),
        (hdf5()[:3000], "not a readable BIOM"),
        ('{"a": [1, 2]}', "not a BIOM table"),
        ('{"rows": [{"id": "a"}], "columns": [{"id": "s"}], "data": [[5, 5, 1]]}', "readable BIOM"),
        (pd.DataFrame(MATRIX).to_parquet()[:-20], "not a readable Parquet"),
        (workbook([0, 0]), "'=60-A2' in row 2 has no saved result. Open the workbook"),
        ("#Compressed Format: groupIndex,abundance\n#1,A\n", "count.seqs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_broken_files_are_refused_with_the_cause(file, content, message):
    assert message in refusal(read_table, file(content))


def test_zeros_that_a_spreadsheet_calculated_are_read(file):
    with zipfile.ZipFile(io.BytesIO(workbook([0, 0]))) as book:
        members = {n: book.read(n).replace(b' fullCalcOnLoad="1"', b"") for n in book.namelist()}
    assert read_table(file(zipped(members)))["b"].tolist() == [0, 0]


@pytest.mark.parametrize(
    "content",
    [hdf5(), BIOM.to_json("a test"), artifact("feature-table.biom", hdf5())],
    ids=["hdf5", "json", "qza"],
)
def test_biom_with_its_lineages_and_covariates(file, content):
    path = file(content)
    for data in (path, read_table(path), read_table(path, transpose=True)):
        table = counts(data, covariates=["days", "site"])
        assert (table.parts, list(table.rows)) == (("o0", "o1", "o2"), ["s1", "s2"])
        assert_array_equal(table.values, MATRIX.T)
        assert table.covariates.to_dict("list") == {"days": [3, 14], "site": ["gut", "skin"]}
        assert_array_equal(counts(data, rank="phylum").values, [[6, 0], [7, 1]])
    assert counts(path, transpose=True).parts == table.parts
    assert "Leave out header=" in refusal(read_table, path, header=1)


@pytest.mark.parametrize(
    "matrix",
    [
        {"matrix_type": "sparse", "data": [[0, 0, 4], [1, 0, 2], [1, 1, 7], [2, 1, 1]]},
        {"matrix_type": "dense", "data": MATRIX.tolist()},
    ],
)
def test_biom_json_with_only_what_matters(file, matrix):
    rows = [{"id": f"o{i}", "metadata": lineage} for i, lineage in enumerate(TAXA)]
    path = file(json.dumps({"rows": rows, "columns": [{"id": "s1"}, {"id": "s2"}], **matrix}))
    assert_array_equal(counts(path).values, MATRIX.T)
    assert counts(path, rank="genus").parts == ("G", "H", "unassigned")


def test_a_qiime_table_is_turned_unless_its_columns_are_named(file):
    path = file(
        BIOM.to_tsv(header_key="taxonomy", header_value="taxonomy", metadata_formatter="; ".join)
    )
    assert read_table(path).shape == (3, 4)
    for data in (path, read_table(path), pd.read_csv(path, sep="\t", skiprows=1, index_col=0)):
        assert said(counts(data), "columns for samples")
        assert_array_equal(counts(data).values, MATRIX.T)
        assert_array_equal(counts(data, transpose=True).values, MATRIX.T)
        assert_array_equal(counts(data, parts=["o1", "o0"]).values, MATRIX.T[:, [1, 0]])
        assert_array_equal(counts(data, parts=["s1", "s2"]).values, MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        "#OTU ID\t7\t8\n11\t4\t0\n12\t2\t7\n13\t0\t1\n",
        "u\tv\t#OTU ID\n4\t0\tf\n2\t7\tg\n0\t1\th\n",
        '"","u","v"\n"ASV_1",4,0\n"ASV_2",2,7\n"ASV_3",0,1\n',
        "Representative_Sequence\ttotal\tu\tv\nM1\t4\t4\t0\nM2\t9\t2\t7\nM3\t1\t0\t1\n",
        "x,u,v,Taxonomy\nf,4,0,B;F;C\ng,2,7,B;F;C\nh,0,1,B;G;D\n",
        "Taxon,u,v\nk__B;p__F,4,0\nk__B;p__F,2,7\nk__B;p__G,0,1\n",
    ],
)
def test_other_feature_tables_are_turned(file, text):
    assert_array_equal(counts(file(text)).values, MATRIX.T)


def test_features_numbered_from_zero_keep_their_names_and_lineages(file):
    path = file("#OTU ID\tu\tv\ttaxonomy\n0\t4\t0\tp__F\n1\t2\t7\tp__F\n2\t0\t1\tp__G\n")
    for data in (path, read_table(path, transpose=True)):
        assert counts(data).parts == ("0", "1", "2")
        assert counts(data, rank="phylum").values.tolist() == [[6, 0], [7, 1]]


def test_taxa_that_are_the_observations_stay_in_rows():
    bases = pd.DataFrame({"OTU": list("fgh"), "AT": [0.4, 0.55, 0.7], "GC": [0.6, 0.45, 0.3]})
    assert shares(bases).parts == ("AT", "GC")
    with pytest.warns(pms.DataWarning, match="each 'species' may be a part"):
        unsure = counts(pd.DataFrame({"species": list("fgh"), "u": [4, 2, 0], "v": [0, 7, 1]}))
    assert unsure.parts == ("u", "v")


def test_qiime_metadata(file):
    text = (
        "# A study\nsample-id\tsite\tdays\tcage\n#q2:types\tcategorical\tnumeric\tcategorical\n"
        "1.10\tgut\t0\t1\n#1.15\tlost\t7\t1\n1.20\tskin\t14\t2\n1.30\tgut\n"
    )
    expected = {"sample-id": ["1.10", "1.20", "1.30"], "site": ["gut", "skin", "gut"]}
    expected |= {"days": [0, 14, np.nan], "cage": ["1", "2", np.nan]}
    pd.testing.assert_frame_equal(read_table(file(text)), pd.DataFrame(expected))
    for text in ("Title\nid\tdays\n#q2:types\tnumeric\nu\t3", "days,id\nnumeric,#q2:types\n3,u"):
        assert read_table(file(text))["days"].tolist() == [3]


def test_a_qiime_table_with_its_taxonomy_and_metadata(file):
    table = file(artifact("feature-table.biom", hdf5(biom.Table(MATRIX, list("fgh"), ["1", "2"]))))
    lineages = (
        "Feature ID\tTaxon\tConfidence\nh\tUnassigned\t.5\nf\td__B; p__P\t1\ng\td__B; p__P\t1"
    )
    metadata = [
        file(artifact("taxonomy.tsv", lineages), "t"),
        file("#SampleID\tx\n2\tb\n1\ta", "m"),
    ]
    found = counts(table, metadata=metadata, rank="phylum", covariates=["x"])
    assert (found.parts, found.values.tolist()) == (("P", "unassigned"), [[6, 0], [7, 1]])
    assert found.covariates["x"].tolist() == ["a", "b"]


def test_mothur_shared_files(file):
    text = "label\tGroup\tnumOtus\tOtu1\tOtu2\tOtu3\n0.03\t1\t3\t4\t2\t0\t\n0.03\t2\t3\t0\t7\t1\t\n"
    lineages = 'OTU\tSize\tTaxonomy\nOtu1\t4\tB(100);"F"(99);\nOtu2\t9\tB(100);"F"(87);\n'
    lineages = file(lineages + "Otu3\t1\tB(100);B_unclassified(100);\n", "cons.taxonomy")
    for data in (file(text), pd.read_csv(file(text), sep="\t", index_col=False)):
        assert counts(data).parts == ("Otu1", "Otu2", "Otu3")
        assert_array_equal(counts(data).values, MATRIX.T)
        assert counts(data, metadata=lineages, rank="phylum").values.tolist() == [[6, 0], [7, 1]]
    two = file(text + "0.10\t1\t2\t6\t0\n0.10\t2\t2\t7\t1\n")
    assert counts(read_table(two, **suggested(refusal(counts, two), "sheet"))).n_parts == 3
    assert counts(read_table(two, sheet="0.10")).values.tolist() == [[6, 0], [7, 1]]


def test_a_mothur_summary(file):
    rows = ["taxlevel rankID taxon daughterlevels total u v", "0 0 Root 1 14 6 8"]
    rows += ["1 0.1 Bacteria 2 14 6 8", '2 0.1.1 "Firmicutes" 0 13 6 7', "2 0.1.10 TM7 0 1 0 1"]
    path = file("\n".join(rows).replace(" ", "\t"))
    table = counts(path, **suggested(refusal(counts, path), "rank"))
    assert (table.parts, table.values.tolist()) == (("Firmicutes", "TM7"), [[6, 0], [7, 1]])


@pytest.mark.parametrize(
    ("top", "taxid"),
    [
        ("#mpa_v30_CHOCOPhlAn_201901\nclade_name\tNCBI_tax_id\tu\tv\n", "\t2"),
        ("#mpa_vJan21\nclade_name\tu\tv\n", ""),
        ("ID\tu\tv\n#SampleID\tMetaphlan2_Analysis\tMetaphlan2_Analysis\n", ""),
    ],
)
def test_merged_metaphlan_profiles(file, top, taxid):
    rows = {"UNCLASSIFIED": "10.0\t20.0", "k__B": "90.0\t80.0", "k__B|s__X_y": "60.125\t5.5"}
    rows |= {"k__B|s__X_y|t__SGB1": "60.125\t5.5", "k__B|s__Z_w": "29.875\t74.5"}
    path = file(top + "".join(f"{name}{taxid}\t{row}\n" for name, row in rows.items()))
    table = shares(path, **suggested(refusal(shares, path), "rank"))
    assert (table.parts, list(table.rows)) == (("X_y", "Z_w", "unassigned"), ["u", "v"])
    assert_allclose(table.values, [[0.60125, 0.29875, 0.1], [0.055, 0.745, 0.2]])


def test_one_metaphlan_profile(file):
    text = "#mpa_v30\n#/bin/metaphlan a.fq,b.fq -o p\n#SampleID\tMetaphlan_Analysis\n"
    text += "#clade_name\tNCBI_tax_id\trelative_abundance\tadditional_species\nk__B\t2\t100.0\n"
    text += "k__B|p__F\t2|1239\t75.5\t\nk__B|p__G\t2|976\t24.5\n"
    assert_allclose(shares(file(text), rank="phylum").values, [[0.755, 0.245]])


def test_a_pangaea_export(file):
    text = (
        '/* DATA DESCRIPTION:\nCitation:\tA (2001): A 5" core, "quoted\nCoverage:\tLATITUDE: 1.5\n'
        "Parameter(s):\tEvent label (Event)\n\tSECTION, top [cm] (Top) * GEOCODE * PI: A\n"
        "\tAGE [ka BP] (Age)\n\tPinus [%] (Pin) * PI: A\n\tAbies [%] (Abi)\nSize:\t6 data points\n"
        "*/\nEvent\tTop [cm]\tAge [ka BP]\tPin [%]\tAbi [%] (counted)\n"
        "C1\t5\t1.250\t60.125\t39.875\nC1\t9\t2.500\nC1\t12\t3.750\t20.500\t79.500\n"
    )
    assert read_table(file(text)).shape == (3, 5)
    table = shares(file(text), covariates=["Age"])
    assert_allclose(table.values, [[0.60125, 0.39875], [0.205, 0.795]])
    assert table.covariates["Age"].tolist() == [1.25, 3.75]
    assert said(table, "Left out 1 row in which none of the parts was measured: row 2")


def test_a_georoc_export(file):
    names = "CITATIONS,LATITUDE MIN,SAMPLE NAME,SIO2(WT%),FEO(WT%),FEOT(WT%),MGO(WT%),CAO(WT%)"
    rows = [f"{names},CR(PPM),SR87_SR86,UNIQUE_ID", "[1],-18,s_A [1],50,8,10,40 [1],,200,0.7,11"]
    rows += ["[1][2],-20,s_é [2],,,,,,90,,12", "[2],-20,s_C [2],60,,15,25,,500,,13"]
    text = "".join('"' + row.replace(",", '","') + '",\r' for row in rows)
    text += '\rAbbreviations: WR: WHOLE ROCK\r\rReferences:\r"[1] A. B.: THE "DYKE, 1, 2\r'
    path = file(text.encode("cp1252"))
    assert read_table(path)["SAMPLE NAME"].tolist() == ["s_A", "s_é", "s_C"]
    table = shares(path)
    assert shares(file("Basalts\r\r" + text, "titled")).parts == table.parts
    assert table.parts == ("SIO2(WT%)", "FEOT(WT%)", "MGO(WT%)")
    assert_allclose(table.values, [[0.5, 0.1, 0.4], [0.6, 0.15, 0.25]])
    assert_allclose(shares(path, parts=["SiO2", "Cr"]).scale, [50.02, 0.009, 60.05])


def test_parquet_keeps_its_index_and_types(file):
    frame = pd.DataFrame({"a": [1, 2], "g": pd.Categorical(["y", "x"], ["y", "x"])}, ["u", "v"])
    pd.testing.assert_frame_equal(read_table(file(frame.to_parquet())), frame)
    wide = frame.join(pd.DataFrame(np.eye(2, 1500), frame.index).add_prefix("t"))
    pd.testing.assert_frame_equal(read_table(file(wide.to_parquet())), wide)
    assert list(read_table(file("PAR1,PAR2\n1,2\n"))) == ["PAR1", "PAR2"]


@pytest.mark.parametrize("text", ["a\tb\n1.239E+03\t5\n7\t8\n", "a;b\n1,239e3;5\n7;8\n"])
def test_counts_with_exponents(file, text):
    assert counts(file(text), parts=[0, 1]).values.tolist() == [[1239, 5], [7, 8]]


def test_covariates_alone_keep_their_header_and_their_last_row(file):
    assert read_table(file(",site,sex\nu,gut,f\nv,skin,m\n")).index.tolist() == ["u", "v"]
    assert len(read_table(file("sample,site,age\nu,gut,31\nv,skin,40\nw,gut,\n"))) == 3


def wide_texts():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.poisson(3, (9, 60)), [f"s {i}" for i in range(9)]).add_prefix("t")
    noted = frame.assign(note="a, b").rename_axis("sample")
    yield True, frame.to_csv()
    yield True, frame.to_csv(index_label=False, quoting=2)
    yield True, "A title\n\n" + noted.to_csv() + "Total" + ",1" * 60 + ",\nSource: us\n"
    yield True, "# Made by biom\n" + (frame / 8).rename_axis("#OTU ID").to_csv(sep="\t")
    yield True, (frame / 8).mask(frame < 3).to_csv()
    yield True, (frame / 8).mask(frame < 3).to_csv(na_rep="NA")
    yield False, (frame / 8).to_csv(sep=";", decimal=",")
    yield False, frame.assign(t30=["<1", None] * 4 + [2]).to_csv()
    yield False, frame.assign(t0=None).rename(columns={"t0": ""}).to_csv()


@pytest.mark.parametrize(("is_quick", "text"), list(wide_texts()), ids=range(9))
def test_the_quick_way_through_a_wide_file_reads_the_same(file, monkeypatch, is_quick, text):

    slow = read_table(file(text))
    outcomes = []

    def watched(*arguments):
        outcomes.append(block.with_block(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(block, "MIN_CELLS", 0)
    monkeypatch.setattr(files, "with_block", watched)
    pd.testing.assert_frame_equal(read_table(file(text)), slow)
    assert any(outcome is not None for outcome in outcomes) == is_quick
