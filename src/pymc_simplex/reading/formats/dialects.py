"""Tables that a known program wrote: where they lie in the file, and what their columns are.

A dialect is one such program's way of writing: mothur, QIIME and MetaPhlAn for microbes, and the
databases PANGAEA and GEOROC for earth science. Its reader only removes what is not the table, and
says what it knows of the columns. The cells are then read like those of any other file.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, listing, quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.facts import Facts
from pymc_simplex.reading.features import is_mothur_shared
from pymc_simplex.reading.grids.grid import Grid
from pymc_simplex.reading.grids.header import is_number
from pymc_simplex.reading.text.names import sounds_like_covariate
from pymc_simplex.reading.text.spelling import read_number
from pymc_simplex.reading.text.units import MASS_FRACTION, split_unit

_SEARCHED_ROWS = 100
_FIRST_NAMES = re.compile(
    r"#(otu ?id|sample ?id|asv ?id|feature ?id|clade_name|classification)"
    r"|clade_name|representative_sequence|feature[ -]?id|sample-id",
    re.IGNORECASE,
)
_DIRECTIVES = {"#q2:types", "#q2:missing"}
_INSDC = re.compile(
    r"not (applicable|collected|provided)|missing(:.*)?|restricted access", re.IGNORECASE
)
_MAJOR_OXIDES = ("SIO2", "TIO2", "AL2O3", "FEOT", "MNO", "MGO", "CAO", "NA2O", "K2O", "P2O5")
_FEO_PER_OXIDE = {"FEO": 1.0, "FEOT": 1.0, "FE2O3": 0.8998, "FE2O3T": 0.8998}
_IRON_FORMS = (("FEOT",), ("FE2O3T",), ("FEO", "FE2O3"))
_QUALITY_FLAGS = {
    "?": "questionable: kept",
    "/": "not valid: read as empty",
    "*": "of unknown quality: kept",
    "#": "see the description: kept",
}
_CITATION = re.compile(r" *\[\d+\]")


@dataclass(frozen=True)
class Dialect:
    """The table's cells, with its ``header`` line and ``decimal`` mark where those are known.

    The ``text`` columns hold labels, even where these are written in digits.
    """

    grid: Grid
    header: int | None = None
    decimal: str | None = None
    text: frozenset[str] = frozenset()
    facts: Facts = field(default_factory=Facts)


def without_prose(text: str) -> tuple[str, str | None]:
    """The text less its prose, whose quotation marks need not pair up, and PANGAEA's description.

    Lines keep their numbers.
    """
    if re.match(r'\s*"?/\* DATA DESCRIPTION', text):
        if end := re.search(r"(?m)\*/\W*?$", text):
            description = text[: end.end()]
            return "\n" * description.count("\n") + text[end.end() :], description
    elif re.search(r"(?i)\bCITATIONS?\b.*\(WT%\)", text[:20_000]):
        if end := re.search(r'\n"?(Abbreviations|References)\b', text):
            return text[: end.start()], None
    elif re.match(r"#Compressed Format", text):
        raise DataError(
            "This is a count table in mothur's compressed format. Expand it in mothur, with "
            "count.seqs and its option compress set to f."
        )
    return text, None


def recognise(
    grid: Grid, description: str | None, sheet: str | int | None, notes: list[str]
) -> Dialect:
    """``sheet`` is None if a workbook or an archive has used it. Only a mothur file takes it."""
    if grid.rows and is_mothur_shared([str(cell) for cell in grid.rows[0]]):
        return _mothur_shared(grid, sheet)
    if sheet is not None:
        raise DataError(
            "This is a text file, which has no sheets. Leave out " + argument(sheet=...) + "."
        )
    if not grid.rows:
        return Dialect(grid)
    if description is not None:
        return _pangaea(grid, description, notes)
    return _georoc(grid, notes) or _commented(grid, notes) or Dialect(grid)


def _mothur_shared(grid: Grid, sheet: str | int | None) -> Dialect:
    header = grid.rows[0]
    labels = list(dict.fromkeys(str(row[0]) for row in grid.rows if any(map(is_number, row[2:4]))))
    wanted = labels[0] if sheet is None and len(labels) == 1 else str(sheet)
    if labels and wanted not in labels:
        raise DataError(
            f"The file holds a table for each of the labels {quoted(labels)}. Choose one, as "
            "with " + argument(sheet=labels[0]) + "."
        )
    if len(labels) > 1:
        grid = _rows_where(grid, lambda row: row is header or str(row[0]) == wanted)
        # Each label has its own number of OTUs, and the header names those of the first.
        width = max(j for row in grid.rows[1:] for j, cell in enumerate(row) if cell != "") + 1
        grid = replace(grid, rows=[row[:width] for row in grid.rows])
    return Dialect(grid, grid.lines[0], ".", frozenset(header[:2]))


def _pangaea(grid: Grid, description: str, notes: list[str]) -> Dialect:
    """The description lists the columns in order, and marks those of place and time."""
    names = [" ".join(str(cell).split()) for cell in grid.rows[0]]
    listed = re.search(r"(?ms)^Parameter\(s\):(.*?)^(?=\S)", description)
    parameters = listed[1].strip().split("\n") if listed else []
    if len(parameters) != len(names):
        parameters = [""] * len(names)
    labels = {
        name: "says where, when or how a sample was taken"
        for name, parameter in zip(names, parameters, strict=True)
        if re.search(r"\* GEOCODE| of event\b", parameter) or sounds_like_covariate(name)
    }
    notes.append("Read as a PANGAEA export, less the description above the table.")
    grid = _without_quality_flags(grid, notes)
    return Dialect(_padded(grid), grid.lines[0], ".", facts=Facts([], labels, has_blank_rows=True))


def _without_quality_flags(grid: Grid, notes: list[str]) -> Grid:
    """PANGAEA writes a sign before a value that is questionable, invalid or of unknown quality."""
    found: Counter[str] = Counter()

    def plain(cell: Any) -> Any:
        flag = cell[:1] if isinstance(cell, str) else ""
        if flag not in _QUALITY_FLAGS or not is_number(cell[1:]):
            return cell
        found[flag] += 1
        return "" if flag == "/" else cell[1:]

    rows = [grid.rows[0], *([plain(cell) for cell in row] for row in grid.rows[1:])]
    if found:
        said = (
            f"{counted(n, 'cell')} marked {x!r} ({_QUALITY_FLAGS[x]})" for x, n in found.items()
        )
        notes.append(f"Quality flags: {listing(said)}.")
    return replace(grid, rows=rows)


def _with_total_iron(
    rows: list[list[Any]], places: dict[str, int], total: str, notes: list[str]
) -> None:
    """Fill the empty cells of the column of total iron from the row's other forms of it."""
    to_total = _FEO_PER_OXIDE[total]
    n_filled = 0
    for row in rows:
        cells = {
            name: row[j] for name, j in places.items() if name in _FEO_PER_OXIDE and j < len(row)
        }
        numbers = {name: read_number(str(cell)) for name, cell in cells.items()}
        as_feo = {
            k: x.value(".") * _FEO_PER_OXIDE[k] for k, x in numbers.items() if x and not x.below
        }
        forms = next((x for x in _IRON_FORMS if as_feo.keys() >= set(x)), None)
        if cells.get(total) == "" and forms:
            row[places[total]] = f"{sum(as_feo[name] for name in forms) / to_total:.6f}"
            n_filled += 1
    if n_filled:
        notes.append(f"Worked out {total} in {counted(n_filled, 'row')}, as FeO + 0.8998 Fe2O3.")


def _georoc(grid: Grid, notes: list[str]) -> Dialect | None:
    def cited(row: list[str]) -> list[int]:
        return [j for j, cell in enumerate(row) if str(cell).upper() in ("CITATION", "CITATIONS")]

    at = next((i for i, row in enumerate(grid.rows[:10]) if cited(row)), None)
    if at is None or not any(str(cell).upper().endswith("(WT%)") for cell in grid.rows[at]):
        return None
    names, kept = [" ".join(str(cell).split()) for cell in grid.rows[at]], cited(grid.rows[at])
    rows = [
        [_CITATION.sub("", c) if "[" in str(c) and j not in kept else c for j, c in enumerate(row)]
        for row in grid.rows
    ]
    filled = [n for j, n in enumerate(names) if any(any(row[j : j + 1]) for row in rows[at + 1 :])]
    # An element is listed again as an oxide, and iron in three forms, so all cannot be parts.
    oxides = {n.upper().removesuffix("(WT%)"): n for n in filled if n.upper().endswith("(WT%)")}
    iron = next(([f] for f in ("FEOT", "FE2O3T") if f in oxides), ["FE2O3", "FEO"])
    if len(iron) == 1:
        places = {key: names.index(name) for key, name in oxides.items()}
        _with_total_iron(rows[at + 1 :], places, iron[0], notes)
    wanted = [*_MAJOR_OXIDES[:3], *iron, *_MAJOR_OXIDES[4:]]
    parts = [oxides[name] for name in wanted if name in oxides]
    if len(parts) < 2:
        units = {name: split_unit(name)[1] for name in filled}
        parts = [name for name, unit in units.items() if unit and unit.dimension == MASS_FRACTION]
    labels = {name: "not a major oxide" for name in names if name not in parts}
    notes.append(
        "Read as a GEOROC export, less the citation marks in its cells and the references below."
    )
    facts = Facts(parts, labels, has_blank_rows=True)
    return Dialect(_padded(replace(grid, rows=rows)), grid.lines[at], ".", facts=facts)


def _commented(grid: Grid, notes: list[str]) -> Dialect | None:
    """QIIME's and MetaPhlAn's tables, in which a line that begins with # is a comment."""
    starts = [str(row[0]) for row in grid.rows[:_SEARCHED_ROWS]]
    n_comments = next((i for i, start in enumerate(starts) if start[:1] != "#"), len(starts))
    # The header is the first line that is no comment, or else looks like the last comment.
    named = [i for i, s in enumerate(starts[: n_comments + 1]) if _FIRST_NAMES.fullmatch(s)]
    top = [[str(cell).lower() for cell in row] for row in grid.rows[:_SEARCHED_ROWS]]
    marked = [i for i, row in enumerate(top) if _DIRECTIVES & {*row} or row[0] == "#sampleid"]
    above = [i for i in range(marked[0] if marked else 0) if starts[i][:1] != "#"]
    if not named and not above:
        return None
    at = named[-1] if named else above[-1]
    header = grid.rows[at]
    types = next((grid.rows[i] for i in marked if "#q2:types" in top[i]), [])
    schemes = next((grid.rows[i] for i in marked if "#q2:missing" in top[i]), [])

    def is_comment(row: list[str]) -> bool:
        return row is types or row is schemes or (row is not header and str(row[0]).startswith("#"))

    pairs = zip(header, types, strict=False)
    text = {str(name) for name, kind in pairs if str(kind).lower() == "categorical"}
    comments = [i for i, row in enumerate(grid.rows) if is_comment(row)]
    if comments:
        notes.append(f"Skipped as comments: {listing(map(grid.show, comments), 4)}.")
    table = _rows_where(grid, lambda row: not is_comment(row))
    table = _without_insdc_terms(table, header, schemes, notes)
    # These programs leave out a line's last cells when they are empty.
    is_ragged = bool(types or schemes) or "additional_species" in header
    return Dialect(_padded(table) if is_ragged else table, grid.lines[at], None, frozenset(text))


def _without_insdc_terms(
    grid: Grid, header: list[str], schemes: list[str], notes: list[str]
) -> Grid:
    """QIIME 2's ``#q2:missing`` names the columns in which these terms stand for an empty cell."""
    places = {j for j, scheme in enumerate(schemes) if str(scheme).lower() == "insdc:missing"}
    if not places:
        return grid

    def emptied(row: list[str]) -> list[str]:
        return ["" if j in places and _INSDC.fullmatch(str(c)) else c for j, c in enumerate(row)]

    rows = [row if row is header else emptied(row) for row in grid.rows]
    if rows != grid.rows:
        notes.append("Read terms such as 'not collected' as empty cells, as #q2:missing says.")
    return replace(grid, rows=rows)


def _rows_where(grid: Grid, wanted: Callable[[list[str]], bool]) -> Grid:
    at = [i for i, row in enumerate(grid.rows) if wanted(row)]
    return replace(grid, rows=[grid.rows[i] for i in at], lines=[grid.lines[i] for i in at])


def _padded(grid: Grid) -> Grid:
    width = max(map(len, grid.rows[:10]))
    return replace(grid, rows=[row + [""] * (width - len(row)) for row in grid.rows])
