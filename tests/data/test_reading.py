import numpy as np
import openpyxl
import pandas as pd
import pytest
from example_tables import all_oils, oils_535, simulated_cells

from pymc_simplex import DataError, DataNotice, DataWarning, read_table
from pymc_simplex.tables.prepare import prepare

CLEAN = {"a": [1.5, 4], "b": [2, 5], "c": [3, 6]}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


@pytest.mark.parametrize("table", [all_oils, oils_535, simulated_cells])
def test_clean_files_read_as_in_pandas(table, tmp_path):
    table().to_csv(path := tmp_path / "table.csv", index=False)
    pd.testing.assert_frame_equal(read_table(path), pd.read_csv(path))


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\r\na;b;c\r\n1,5;2;3\r\n4;5;6",
        "  a   b  c\n 1.5  2  3\n 4    5  6\n",
        "# a b c\n1.5 2 3\n4 5 6\n",
        "Samples:,2\nOperator,Smith\n\na,b,c\n1.5,2,3\n4,5,6\n",
        "Majors,,Other\na,b,c\nwt%,wt%,wt%\n1.5,2,3\n4,5,6\n",
        "a,b,c\n-,-,-\n1.5,2,3\n4,5,6\n",
        "a,b,c\n1.5,2,3\n\na,b,c\n# checked\n4,5,6\nSource: Smith, 2020\n",
        ",a,b,c\nu,1.5,2,3\nv,4,5,6\nMean,2.75,3.5,4.5\nSD,1,2,2\n",
        '"a","b","c"\n"1",1.5,2,3\n"2",4,5,6\n',
        "a,b,c,\n1.5 %,2,'3,\n4%,5,6,\n",
    ],
)
def test_layouts(read, text):
    assert read(text).to_dict("list") == CLEAN


def test_what_is_skipped_is_reported(read):
    with pytest.warns(DataNotice, match=r"line 1 \('Title'\), line 7 \('10,26'\)"):
        assert len(read("Title\na,b\n4,5\n2,6\n3,7\n1,8\n10,26\n")) == 4


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("a;b\n1.234;5\n7;8", "line 2.*decimal=", {"decimal": ","}, {"a": [1234, 7], "b": [5, 8]}),
        ('a,b\n"1,234",5', "decimal=", {"decimal": "."}, {"a": [1234], "b": [5]}),
        ("a;b\n1.234;1,5", "decimal=", {"decimal": "."}, {"a": [1.234], "b": [1.5]}),
        ("a,b\nx,y\n1,2", "header=1 or header=2", {"header": 2}, {"x": [1], "y": [2]}),
        ("63,125\n.4,.6", "header=1", {"header": 1}, {"63": [0.4], "125": [0.6]}),
        ("u,7\nv,8", "header=0", {"header": 0}, {"x1": ["u", "v"], "x2": [7, 8]}),
        ("a,b\n1,2\n\nc,d\n3,4", "last_line=3", {"last_line": 3}, {"a": [1], "b": [2]}),
    ],
)
def test_ambiguity_is_refused_and_the_named_argument_settles_it(
    read, text, message, options, expected
):
    with pytest.raises(DataError, match=message):
        read(text)
    assert read(text, **options).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no cells"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n1,5,2\n3,4\n", "more cells in line 3"),
        ("a,b\n1,5,2,5\n3,1,4,2\n", "more cells in line 2"),
        ('s,a\n"u,1\n"v,2\n', "Line 2 opens a quotation"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "fewer than 3 cells in line 3"),
        ("a,b\n25%,1\n0.3,2\n", "mixes percentages"),
        (b"\x1f\x8b\x08\x00\x01", "not a text table"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "not a readable xls"),
        (workbook(s=[["a", "b"], [1, 2], [1, "=A3"]]), "'=A3' in row 3 has no saved result"),
        pytest.param("1,2\n" * 1_002_000, "more than 1,000,000 rows", id="long"),
    ],
)
def test_broken_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(DataError, match=r"nothing\.csv: The file cannot be opened"):
        read_table(tmp_path / "nothing.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "fewer than 3 cells in line 4"),
        ("a,a\n1,2", "share a name"),
        ("a,b\nwt%,ppm\n1,2", "different units"),
        ("µ,ü,s\n1,2,".encode() + b"x\xe9", "not UTF-8"),
    ],
)
def test_suspect_files_are_read_with_a_warning(read, content, message):
    with pytest.warns(DataWarning, match=message):
        read(content)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Ton µg", "Größe"], "cp1252"),
        (["песок", "глина", "алеврит"], "cp1251"),
        (["砂の割合", "シルト"], "cp932"),
    ],
)
def test_code_pages_are_reported(read, names, encoding):
    text = ";".join(names) + "\n" + ";".join("1" * len(names))
    with pytest.warns(DataNotice, match=f"read as {encoding}"):
        assert list(read(text.encode(encoding))) == names


def test_labels_are_not_mangled(read):
    frame = read("plot,country,Na,Nd\n007,NA,1,\N{MINUS SIGN}2\n010,DE,NA,1 234\n")
    assert frame[["plot", "country"]].to_numpy().tolist() == [["007", "NA"], ["010", "DE"]]
    np.testing.assert_array_equal(frame[["Na", "Nd"]], [[1, -2], [np.nan, 1234]])


def test_limits_survive_a_filter_and_a_bad_cell_is_found(read):
    frame = read("site;a;b\nx;oops;1\ny;<0,01;2\ny;0,5;b.d.l.\ny;3;4\n")
    table = prepare(frame[frame["site"] == "y"], "proportions", parts=["a", "b"], takes_gaps=True)
    np.testing.assert_allclose(table.limits, [[0.01 / 2, 0], [0, 2 / 0.5], [0, 0]])
    with pytest.raises(DataError, match=r"'a', row 1.*'oops' is not a number"):
        prepare(frame, "proportions", takes_gaps=True)


def test_samples_in_columns(read):
    text = (
        "# Constructed from biom file\n#OTU ID\tS1\tS2\ttaxonomy\n41\t1\t2\tk; p\n7\t3\t4\tk; q\n"
    )
    frame = read(text, transpose=True)
    assert frame.to_dict() == {41: {"S1": 1, "S2": 2}, 7: {"S1": 3, "S2": 4}}


def test_sheets_and_percent_formats(read):
    rows = [["=A1", "b"], [0.07, 2], ["<0.1%", 3]]
    book = workbook(About=[["Read me"]], Data=rows)
    book["Data"]["A2"].number_format = "0.0%"
    assert read(book).to_dict("list") == {"=A1": [7, "<0.1"], "b": [2, 3]}
    two = workbook(One=rows, Two=[["c", "d"], [1, 2]])
    with pytest.raises(DataError, match=r"'One', 'Two'.*sheet="):
        read(two)
    assert list(read(two, sheet="two")) == list(read(two, sheet=2)) == ["c", "d"]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (",0,1\n0,0.1,0.9\n1,0.3,0.7\n", ["0", "1"]),
        (",2008,2010\nu,4,7\nv,2,2\n", ["2008", "2010"]),
        ("63,125,pan\n4,7,1\n2,2,5\n", ["63", "125", "pan"]),
        ("Na,Nd\n4,7\n2,2\n", ["Na", "Nd"]),
        ("s,a,b\nSite: u,1,2\nSite: v,,3\n", ["s", "a", "b"]),
        ("a,b\n1 ppm,2 ppm\n3 ppm,4 ppm\n", ["a", "b"]),
    ],
)
def test_names_that_look_like_data_and_data_that_look_like_notes(read, text, columns):
    frame = read(text)
    assert (list(frame), len(frame)) == (columns, 2)
