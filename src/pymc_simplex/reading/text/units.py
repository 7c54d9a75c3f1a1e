"""Units in column names and in a row of units, and the factors that bring parts to one unit."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import listing, quoted
from pymc_simplex.errors import DataError

MASS_FRACTION, TIME = "mass fraction", "time"
# Nothing is made up of these, so a column that is measured in one is seldom a part.
NOT_AMOUNTS = ("length", "age", "temperature", "angle")

_SIZES: dict[str, dict[str, float]] = {
    "mass": {"t": 1e6, "kg": 1e3, "g": 1, "mg": 1e-3, "ug": 1e-6, "mcg": 1e-6, "ng": 1e-9}
    | {"pg": 1e-12},
    "moles": {"mol": 1, "mole": 1, "mmol": 1e-3, "umol": 1e-6, "nmol": 1e-9, "pmol": 1e-12},
    "charge": {"eq": 1, "meq": 1e-3, "ueq": 1e-6},
    "volume": {"m3": 1e3, "l": 1, "dl": 0.1, "ml": 1e-3, "cm3": 1e-3, "ul": 1e-6},
    "area": {"km2": 1e6, "ha": 1e4, "m2": 1, "cm2": 1e-4},
    "energy": {"kcal": 4.184, "kj": 1},
    "count": dict.fromkeys(("#", "n", "count", "counts", "reads"), 1),
    TIME: dict.fromkeys(("h", "hr", "hrs", "hours"), 1.0)
    | dict.fromkeys(("min", "mins", "minutes"), 1 / 60)
    | dict.fromkeys(("s", "sec", "seconds"), 1 / 3600)
    | dict.fromkeys(("day", "days"), 24.0),
    MASS_FRACTION: dict.fromkeys(("%", "wt%", "%wt", "weight%", "mass%", "w/w%", "%w/w"), 1e-2)
    | {"%m/m": 1e-2, "ppm": 1e-6, "ppmw": 1e-6, "ppb": 1e-9, "gpt": 1e-6},
    "mole fraction": dict.fromkeys(("mol%", "%mol", "at%"), 1),
    "volume fraction": {"vol%": 1e-2, "%vol": 1e-2, "ppmv": 1e-6, "ppbv": 1e-9},
    # To some ppt is a part in a thousand, and to others a part in a trillion.
    "ppt": {"ppt": 1},
    "length": {"km": 1e3, "m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "mbsf": 1, "masl": 1},
    "temperature": {"°c": 1, "degc": 1},
    "angle": {"°": 1, "deg": 1, "°n": 1, "°e": 1},
}
_KNOWN = {text: (kind, size) for kind, sizes in _SIZES.items() for text, size in sizes.items()}
_AGE = re.compile(r"(cal|14c)?(ka|ma|ga|kyr|myr|yrs?|years?|a(?=bp|ad))(cal)?(bp|ad|ce|b2k)?")
# East Asian keyboards type full-width brackets.
_BRACKETED = re.compile(r"[(\[\uff08\uff3b]([^()\[\]\uff08\uff09\uff3b\uff3d]+)[)\]\uff09\uff3d]")
_PLAIN = r"pp[mbt]|gpt|(?:(?:wt|mol|vol|at)[ ._]*)?(?:pct|percent|%)"
_RATIO = r"[mµμunk]?(?:g|mol)(?:[/_.]|_per_| per )(?:100 ?)?(?:k?g|[md]?l|t)"
_SUFFIX = re.compile(rf"(?:[\s_.,]+({_PLAIN}|{_RATIO})|(%))\.?$", re.IGNORECASE)
_PREFIX = re.compile(r"^(?:(%)|(pct|percent|pp[mb])[\s_.]+)", re.IGNORECASE)
_SHORT_SUFFIX = re.compile(r"[\s_.,]+([kmµμun]?g|mcg|min|mins|minutes|hrs?|hours)$")


class Unit(NamedTuple):
    """Units of one ``dimension`` convert by the ratio of their sizes."""

    text: str
    dimension: str
    size: float


HOURS = Unit("hours", TIME, 1)


def read_unit(text: str) -> Unit | None:
    """The unit that a text spells, such as ``wt.%``, ``(ppm)`` or ``mg kg-1``."""
    text = re.sub("(?i)[ _.]?(pct|percent)", "%", text.strip("()[] \uff08\uff09\uff3b\uff3d"))
    # (M) may be a party, (MA) a state and (a) an item.
    if (len(text) <= 2 and text.isalpha() and text.isupper()) or text in ("t", "l"):
        return None
    key = unicodedata.normalize("NFKC", text).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    key = re.sub(r"\b(dw|dm|dry( weight| wt)?)\b|\*\*|\^", "", key).strip()
    key = re.sub(r"[ .·*]+(\w+?)[-\N{MINUS SIGN}](?:1|(\d))$", r"/\1\2", key)
    key = re.sub(r"[\s._]", "", re.sub(r"(?<=[gl])(_per_| per |[_.](?=[kmdglt1]))", "/", key))
    if key in _KNOWN:
        return Unit(text, *_KNOWN[key])
    if _AGE.fullmatch(key):
        return Unit(text, "age", 1)
    if key.startswith("‰"):
        return Unit(text, "per mille", 1)
    return _ratio(text, key)


def _ratio(text: str, key: str) -> Unit | None:
    match = re.fullmatch(r"([^/]+)/(\d*)(.+)", key)
    if not match or match[1] not in _KNOWN:
        return None
    above, size = _KNOWN[match[1]]
    below, per = _KNOWN.get(match[3], (match[3], 1))
    dimension = MASS_FRACTION if above == below == "mass" else f"{above} per {below}"
    return Unit(text, dimension, size / per / max(int(match[2] or 1), 1))


def split_unit(name: str) -> tuple[str, Unit | None]:
    """A column's name without its unit, and that unit."""
    for match in _BRACKETED.finditer(name):
        if unit := read_unit(match[1]):
            return name[: match.start()].strip() or name, unit
    for pattern in (_SUFFIX, _PREFIX):
        found = pattern.search(name)
        if found and found[0] != name and (unit := read_unit(found[1] or found[2])):
            return pattern.sub("", name).strip(), unit
    return name, None


def units_of(names: Sequence[str], stated: Mapping[str, str]) -> dict[str, Unit]:
    """The unit of each column that has one, in its name or among those ``stated`` elsewhere."""
    units, short = {}, {}
    for name in names:
        if unit := (name in stated and read_unit(stated[name])) or split_unit(name)[1]:
            units[name] = unit
        elif (match := _SHORT_SUFFIX.search(name)) and (unit := read_unit(match[1])):
            short[name] = unit
    # One name that ends in _g or _min proves nothing, but two of a kind do.
    kinds = [unit.dimension for unit in (units | short).values()]
    shared = {kind for kind in set(kinds) if kinds.count(kind) > 1}
    units |= {name: unit for name, unit in short.items() if unit.dimension in shared}
    # A bare % beside mol% is a mol% too.
    percents = {u.dimension: u for u in units.values() if "%" in u.text and u.text != "%"}
    if len(percents) == 1:
        (meant,) = percents.values()
        units |= {name: meant for name, unit in units.items() if unit.text == "%"}
    return units


def conversion_factors(units: Mapping[str, Unit]) -> dict[str, float]:
    """What takes each column to the largest unit of its dimension, where that is not its own."""
    largest: dict[str, float] = {}
    for unit in units.values():
        largest[unit.dimension] = max(unit.size, largest.get(unit.dimension, 0))
    factors = {name: unit.size / largest[unit.dimension] for name, unit in units.items()}
    return {name: factor for name, factor in factors.items() if factor < 1 - 1e-9}


def one_unit(names: Sequence[str], units: Mapping[str, Unit], notes: list[str]) -> dict[str, float]:
    """The factors that bring these parts to one unit. Units that do not convert are refused."""
    own = {name: units[name] for name in names if name in units}
    if len({unit.dimension for unit in own.values()}) > 1:
        raise DataError(
            f"The parts have units that do not convert into one another: {_by_unit(own, own)}. "
            "Name parts of one kind with "
            + argument(parts=[...])
            + ", or convert the columns and rename them."
        )
    factors = conversion_factors(own)
    if not factors:
        return {}
    if unstated := [name for name in names if name not in own]:
        raise DataError(
            f"The parts have different units ({_by_unit(own, own)}), and none is stated for "
            f"{quoted(unstated)}. Add it to the name, as in '{unstated[0]} (wt%)', or leave "
            "those out of " + argument(parts=[...]) + "."
        )
    target = max(own.values(), key=lambda unit: unit.size)
    notes.append(
        f"Converted to {target.text}, so that all parts share a unit: {_by_unit(factors, own)}."
    )
    return factors


def _by_unit(names: Iterable[str], units: Mapping[str, Unit]) -> str:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(units[name].text, []).append(name)
    return listing((f"{quoted(group, 6)} in {text}" for text, group in groups.items()), 5)
