"""Kinds of file that hold no table that we read, so that an error can name them."""

import re

from pymc_simplex.errors import DataError

_AS_CSV = "Export its table as CSV or xlsx."
_NO_TABLE = "Pass the table of amounts that was made from it."
_KINDS = (
    (
        rb"(?s)<\?xml.{0,500}<TiliaFile",
        "a Tilia file",
        "Export its data sheet from Tilia as CSV or xlsx.",
    ),
    (
        rb"(?is).{0,300}<(!doctype html|html)\b",
        "a web page",
        "If it was meant to be a download, fetch the file itself. For a table in it, use "
        "pandas.read_html.",
    ),
    (rb"<\?xml", "an XML file", _AS_CSV),
    (rb"%PDF-", "a PDF document", _AS_CSV),
    (
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*",
        "an image",
        "Pass the table's own file.",
    ),
    (rb"SQLite format 3\x00", "an SQLite database", "Read a table from it with pandas.read_sql."),
    (rb"ARROW1|FEA1", "a Feather file", "Read it with pandas.read_feather."),
    (
        rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
        "a SAS file",
        "Read it with pandas.read_sas.",
    ),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", "Read it with scipy.io.loadmat."),
    (rb"\x93NUMPY", "a NumPy file", "Read it with numpy.load."),
    (
        rb"\x80[\x02-\x05]",
        "a Python pickle",
        "If you trust it, load it yourself and pass the DataFrame.",
    ),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", "Read it with xarray."),
    (rb"\x00\x00\x27\x0a", "a shapefile", "Read it with geopandas."),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "an archive of another kind", "Unpack it first."),
    (rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", _AS_CSV),
    (rb"\[\s*[\[{]", "a JSON file", "Read it with pandas.read_json."),
    (rb"%%MatrixMarket", "a Matrix Market file", "Read it with scipy.io.mmread."),
    (rb"##fileformat=VCF", "a VCF file of variants", _NO_TABLE),
    (rb"[>@][^\n,;\t]*\r?\n[ACGTUN-]{20}", "a file of sequences", _NO_TABLE),
    (
        rb"( *\d+\.\d+(\t\d+){2,4}\t[A-Z-]\d*\t\d+\t[^\t\n]+\n){2}",
        "a Kraken report, for one sample",
        "Make one table of all samples, as with kraken-biom or Bracken's "
        "combine_bracken_outputs.py.",
    ),
    (
        rb"([CU]\t[^\t\n]+\t[^\t\n]+\t[\d|]+\t[\dA]+:\d[^\n]*\n){2}",
        "Kraken's list of reads",
        _NO_TABLE,
    ),
)


def check_is_read(content: bytes) -> None:
    start = content[:2000].removeprefix(b"\xef\xbb\xbf")
    for mark, kind, remedy in _KINDS:
        if re.match(mark, start):
            raise DataError(f"This is {kind}, which is not read here. {remedy}")
