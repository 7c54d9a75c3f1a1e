"""Taking a table out of gzip, bzip2, xz and zip files. A QIIME 2 artifact is a zip file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import Any

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.formats import sizes

ZIP = b"PK\x03\x04"
MAX_LAYERS = 4
_STREAMS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_TABLE = re.compile(
    r".*\.(csv|tsv|tab|txt|xlsx?|rds|rda|rdata|dta|sav|biom|shared|summary|parquet|qza)(\.\w+)?"
)
_ABOUT = re.compile(r"(read[ _-]?me|licen[cs]e|citation|manifest|summary)(\.(txt|md))?")
_UNPACKED = "The file, once unpacked,"


def unpacked(
    content: bytes, sheet: str | int | None, notes: list[str]
) -> tuple[bytes, str | int | None]:
    """The table's own bytes, and ``sheet`` unless it served to choose a file in an archive."""
    for _ in range(MAX_LAYERS + 1):
        if kind := next((k for k, (mark, _) in _STREAMS.items() if re.match(mark, content)), None):
            content = _decompressed(content, kind)
        elif content.startswith(ZIP):
            member, sheet = _member(content, sheet, notes)
            if member is None:
                return content, sheet
            content = member
        elif content[257:262] == b"ustar" and b"\x00" in content[:257]:
            raise DataError("This is a tar archive. Unpack it, and pass the table's own file.")
        else:
            return content, sheet
    raise DataError(f"The table is packed more than {MAX_LAYERS} times over. Unpack it first.")


def _decompressed(content: bytes, kind: str) -> bytes:
    try:
        with _STREAMS[kind][1](io.BytesIO(content)) as stream:
            return _read_within_limit(stream)
    except _DAMAGE as error:
        raise DataError(
            f"This is not a text table but a {kind} file, which is damaged or cut short ({error}). "
            "Copy or download it again."
        ) from error


def _read_within_limit(stream: Any) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(2**24):
        content.write(piece)
        sizes.check_bytes(content.tell(), _UNPACKED)
    return content.getvalue()


def _member(
    content: bytes, sheet: str | int | None, notes: list[str]
) -> tuple[bytes | None, str | int | None]:
    """The table in a zip file, or None if the zip file is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            if "[Content_Types].xml" in names:
                sizes.check_bytes(sum(each.file_size for each in archive.infolist()), _UNPACKED)
                return None, sheet
            if {"mimetype", "content.xml"} <= set(names):
                raise DataError("This is an OpenDocument file. Save it as xlsx or CSV.")
            tables = _tables(names)
            name = tables[0]
            if len(tables) > 1:
                name, sheet = _choose(tables, sheet), None
            elif sheet in (name, PurePosixPath(name).name):
                sheet = None
            if len(names) > 1:
                notes.append(f"Read {PurePosixPath(name).name!r} from the archive.")
            with archive.open(name) as stream:
                return _read_within_limit(stream), sheet
    except _DAMAGE as error:
        raise DataError(
            f"This is not a readable xlsx workbook or zip archive ({error}). Save or download it "
            "again, with no password."
        ) from error


def _tables(names: list[str]) -> list[str]:
    files = [n for n in names if not re.search(r"(^|/)(\.[^/]|__MACOSX/)|/$", n)]
    root = files[0].partition("/")[0] if files else ""
    is_artifact = {f"{root}/metadata.yaml", f"{root}/VERSION"} <= set(files)
    if is_artifact:
        files = [name for name in files if name.startswith(f"{root}/data/")]
    own = {name: PurePosixPath(name).name.lower() for name in files}
    tables = [n for n in files if _TABLE.fullmatch(own[n]) and not _ABOUT.fullmatch(own[n])]
    if not tables and (is_artifact or len(files) != 1):
        held = quoted(PurePosixPath(name).name for name in files) or "nothing"
        raise DataError(f"The archive holds {held}, and no table. Check that it is the right file.")
    return tables or files


def _choose(tables: list[str], sheet: str | int | None) -> str:
    matches = [name for name in tables if sheet in (name, PurePosixPath(name).name)]
    if len(matches) == 1:
        return matches[0]
    if isinstance(sheet, int) and 1 <= sheet <= len(tables):
        return tables[sheet - 1]
    raise DataError(
        f"The archive holds several tables: {quoted(tables)}. Choose one, as with "
        + argument(sheet=tables[0])
        + "."
    )
