"""Column names: finding the one that a user means, and what a name says about its column."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.text.units import split_unit

TOTAL = "a total"
SUBTOTAL = "a subtotal"
_SAMPLE = (
    r"(sample|specimen|subject|patient|individual|participant|station|donor|mouse|animal|person"
    r"|household|respondent|well|plate)( ?(no|num|name|id))?"
)
_ROLES = {
    "an index": r"index|idx|unnamed( \d+)*|row ?(names?|number|no)?|level 0|obs",
    "an ID": r"(.* )?u?id( \d+)?|id .*|(.* )?(code|number|nr)|(lab|case|record|analysis) ?(no|num)"
    rf"|serial( ?(no|num|name|id))?|{_SAMPLE}",
    "a date": r"(.* )?(year|date)|(year|date) .*|yr|jahr|année|año|anno|datum|timestamp",
    SUBTOTAL: r"sub ?totals?( .*)?|(.* )?sum of .*",
    TOTAL: r"((grand|row) ?)?(totals?|totale|tot|sum|summe|somme|suma|gesamt|counts?)"
    r"( (wt|pct|percent|ppm|counts?|votes|reads|all))*|num ?(otus|asvs)",
}
CELL_MEASURE = (
    r"n ?(count|feature) .*|n (genes|umis?|counts)( .*)?|(pct|percent) (counts )?(mt|mito|ribo)"
    r"|(umap|tsne) ?\d|doublet score"
)
_COVARIATE = (
    r"(depth|age|lat|latitude|lon|longitude|easting|northing|elevation|altitude|distance|ph|temp"
    r"|temperature|time|day|week|month|sex|gender|treatment|group|site|batch|replicate|plot|type"
    r"|class|cluster|label|region|dose|bmi|height|weight|run|lane|cage|visit|wave|block|condition"
    r"|(.* )?size)( (m|cm|km|c|kg|g|s|h|years?|days?))?"
    # These say where and when, in a core, a survey or an election.
    r"|(.* )?(depth|elevation|latitude|longitude)( .*)?|salinity|time ?point|district"
    r"|((min|max|cal|calendar|c14|mean) )?age( (min|max|model|dated|cal|bp|ka|ma|yrs?))*"
    r"|precinct|ward|(.* )?fips|electorate|(registered|eligible)( voters)?|turnout|margin|majority"
    # These measure an animal or a single cell.
    rf"|(.* )?(length|width)( (mm|cm|m))?|body (mass|weight)( k?g)?|{CELL_MEASURE}"
)


def default_names(count: int) -> list[str]:
    return [f"x{j + 1}" for j in range(count)]


def role_of(name: str) -> str | None:
    """What a column plainly is by its name, such as "an ID"; None if it may be a part."""
    # A remark such as "(sum of ...)" may follow the unit.
    words = words_of(name if "sum of" in name.lower() else _without_unit(name))
    return next((role for role, known in _ROLES.items() if re.fullmatch(known, words)), None)


def names_samples(name: str) -> bool:
    return re.fullmatch(_SAMPLE, words_of(name)) is not None


def sounds_like_covariate(name: str) -> bool:
    return any(re.fullmatch(_COVARIATE, words_of(text)) for text in {name, _without_unit(name)})


def find_columns(
    wanted: object, columns: Sequence[str], argument: str, hints: Mapping[str, str] | None = None
) -> list[str]:
    """The columns that ``wanted`` names, in any case and spacing. An integer is a position.

    ``hints`` say, of some columns that the table once had, where they went.
    """
    known = set(columns)
    if isinstance(wanted, str) and wanted not in known and "," in wanted:
        wanted = wanted.split(",")
    if isinstance(wanted, set | frozenset):
        wanted = sorted(wanted, key=str)
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    wanted = list(wanted)
    for name, hint in (hints or {}).items():
        if name in wanted and name not in known:
            raise DataError(f"{argument} names {name!r}, but " + hint)
    found = [str(n) if str(n) in known else _find(n, columns, argument) for n in wanted]
    if len(set(found)) < len(found):
        twice = [name for name, count in Counter(found).items() if count > 1]
        raise DataError(f"{argument} names {quoted(twice)} more than once. Name each column once.")
    return found


def unique_labels(labels: Iterable[str]) -> list[str]:
    """The labels, with " (2)", " (3)" and so on after those that have come before."""
    labels = list(labels)
    taken, unique = set(labels), []
    last: dict[str, int] = {}
    for label in labels:
        new = label
        while label in last and new in taken:
            last[label] += 1
            new = f"{label} ({last[label]})"
        last.setdefault(label, 1)
        taken.add(new)
        unique.append(new)
    return unique


def _find(name: object, columns: Sequence[str], argument: str) -> str:
    if hasattr(name, "__index__") and not isinstance(name, bool):
        position = name.__index__()
        if -len(columns) <= position < len(columns):
            return columns[position]
    # Case comes last, because it is all that tells Co from CO.
    for simplify in (_without_spacing, lambda text: _without_spacing(text).casefold(), _stem):
        key = simplify(str(name))
        # A name may leave out its column's unit, but may not state another.
        if simplify is _stem and split_unit(str(name))[1]:
            break
        matches = [column for column in columns if simplify(column) == key]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(
                f"{argument} names {name!r}, which could be any of {quoted(matches)}. "
                "Spell it exactly as the column is spelt."
            )
    close = difflib.get_close_matches(str(name), columns, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise DataError(
        f"{argument} names {name!r}, but there is no such column.{hint} "
        f"The columns are {quoted(columns, 30)}."
    )


def _without_spacing(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name))


def _without_unit(name: str) -> str:
    """Square brackets at the end hold a unit, even one that is not known here."""
    return re.sub(r"(?<=\S) \[[^\]]*\]$", "", split_unit(name)[0])


def _stem(name: str) -> str:
    return _without_spacing(split_unit(name)[0]).casefold()


def words_of(name: str) -> str:
    """'SampleID' and 'sample_id' both as 'sample id'."""
    split = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", split.casefold()))
