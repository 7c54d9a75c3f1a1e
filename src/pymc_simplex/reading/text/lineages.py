"""Lineages such as ``k__Bacteria; p__Firmicutes``, in the styles of the usual databases."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import pandas as pd

from pymc_simplex.reading.text.names import words_of

RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
# A lineage that does not name its ranks has these, in this order, if it has no more than seven.
USUAL_RANKS = RANKS[1:-1]
_LETTERS = dict(zip("dkpcofgst", RANKS, strict=True))
_RANK_OF = _LETTERS | {"sk": "domain"} | {f"d_{i}": rank for i, rank in enumerate(USUAL_RANKS)}
_PREFIXED = re.compile(r"([a-z]|sk|d_\d+)__(.*)|([dkpcofgst]):(.*)", re.IGNORECASE)
# R turns the separators in column names into points, and SINTAX uses commas.
_SEPARATOR = re.compile(r"[;|]|[.,] ?\.?(?=(?:[a-z]|D_\d+)?__)|,(?=[dkpcofgst]:)")
_DECORATION = re.compile(r'\(\d+(\.\d+)?\)$|"')
_UNASSIGNED = re.compile(
    r"|_+|na|nan|none|others?|rest|no blast hit|ambiguous.taxa|(.*[ _])?metagenome"
    r"|(.*[ _])?(unclassified|unassigned|incertae.sedis)"
    r"|(unclassified|unassigned|uncultured|unknown|unidentified|unmapped)([ _].*)?",
    re.IGNORECASE,
)
_LINEAGE_COLUMN = re.compile(r"(consensus ?)?lineage|taxonomy|taxon|classification")

Lineage = tuple[tuple[str, str], ...]
"""The rank and the name at each level. A rank that is not stated is empty."""

UNASSIGNED = "unassigned"


def parse(text: str) -> Lineage:
    levels = []
    for piece in _SEPARATOR.split(text.strip().rstrip(";")):
        piece = _DECORATION.sub("", piece.strip())
        if match := _PREFIXED.fullmatch(piece):
            letter = (match[1] or match[3]).lower()
            levels.append((_RANK_OF.get(letter, letter), (match[2] or match[4] or "").strip()))
        elif levels or piece.lower() not in ("root", "cellular organisms"):
            levels.append(("", piece))
    return tuple(levels)


def is_unassigned(name: str) -> bool:
    return _UNASSIGNED.fullmatch(name) is not None


def names_ranks(text: str) -> bool:
    """Whether a text begins like a lineage with a prefix for each rank."""
    return bool(re.match(r"([dkpcofgst]|sk|D_\d)__|[dk]:[^,]+,[kp]:", text))


def lineages_among(names: Sequence[str]) -> list[str]:
    """The names that are lineages, with those such as 'Unassigned' that stand beside them."""
    found = {name for name in names if names_ranks(name)}
    if len(found) < 2:
        tops = Counter(re.split("[;|]", name)[0] for name in names if re.search(r"[;|] ?\S", name))
        if 2 * tops.total() < len(names) or max(tops.values(), default=0) < 2:
            return []
        found = {name for name in names if re.split("[;|]", name)[0] in tops}
    return [n for n in names if n in found or (n and is_unassigned(re.split("[;|.]", n)[0]))]


def rank_columns(columns: Iterable[str]) -> dict[str, str]:
    """The columns that are named after a rank, by rank."""
    named = {str(name).lower().replace("superkingdom", "domain"): name for name in columns}
    return {rank: named[rank] for rank in RANKS if rank in named}


def lineage_column(frame: pd.DataFrame) -> str | None:
    """The column that holds whole lineages, if there is one."""
    for name in _text_columns(frame):
        cells = [cell for cell in frame[name].iloc[:200] if isinstance(cell, str)]
        separated = sum(";" in cell or "|" in cell for cell in cells)
        is_called_so = _LINEAGE_COLUMN.fullmatch(words_of(str(name)))
        if 2 * (sum(map(names_ranks, cells)) + (separated if is_called_so else 0)) > len(cells):
            return name
    return None


def lineages_in(frame: pd.DataFrame) -> list[str] | None:
    """Each row's lineage, from a column of lineages or from a column for each rank."""
    if (name := lineage_column(frame)) is not None:
        return [cell if isinstance(cell, str) else "" for cell in frame[name]]
    columns = rank_columns(_text_columns(frame))
    if not columns:
        return None
    letters = {rank: letter for letter, rank in _LETTERS.items()}
    levels = [
        [
            f"{letters[rank]}__{cell.split('__')[-1] if isinstance(cell, str) else ''}"
            for cell in frame[name]
        ]
        for rank, name in columns.items()
    ]
    return [";".join(row) for row in zip(*levels, strict=True)]


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name, dtype in frame.dtypes.items() if dtype.kind in "OU"]
