"""What the text of one cell means: a number in some style, a detection limit, or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

UNKNOWN_LIMIT = math.inf
DASHES = frozenset({"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"})
EMPTY = DASHES | {
    "",
    ".",
    "..",
    ":",
    "?",
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "#n/a",
    "<na>",
    "nan",
    "null",
}
EMPTY |= {"none", "n.m.", "missing", "not measured", "not analysed", "not analyzed", "\\n"}
_UNDETECTED = {"bdl", "bd", "bld", "nd", "lod", "loq", "dl", "mdl", "lld", "tr", "trace", "<"}
_UNDETECTED |= {"notdetected", "belowdetection", "belowdetectionlimit", "belowlod", "blq", "bloq"}
_SIGNS = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{LESS-THAN OR EQUAL TO}": "<",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    }
)
_INVISIBLE = dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF, 0xAD])
_WRAPPED = re.compile(r"'?(<=?)? *([-+]?[\d.,][\d.,' ]*(?:[eE][-+]?\d+)?) *(%?)", re.ASCII)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", re.ASCII)


@cache
def _style(decimal: str) -> re.Pattern[str]:
    group = "," if decimal == "." else "."
    thousands = rf"[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    grouped = rf"(?:{thousands}|{lakhs})(?:[{decimal}]\d*)?"
    # Nobody marks thousands before an exponent, so 1.239E+03 has only one reading.
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{plain}|{grouped})")


_TO_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Number(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma; None where it cannot be."""

    point: float | None
    comma: float | None
    below: bool = False
    percent: bool = False

    @property
    def ambiguous(self) -> bool:
        return self.point is not None and self.comma is not None and self.point != self.comma

    def value(self, decimal: str) -> float:
        """The value, with ``decimal`` deciding only where both readings are possible."""
        first, second = (self.point, self.comma) if decimal == "." else (self.comma, self.point)
        return first if first is not None else second if second is not None else math.nan


def trimmed(text: str) -> str:
    """The text without the spaces and invisible marks that copying and pasting leave."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def is_empty(text: str) -> bool:
    return trimmed(text).lower() in EMPTY


def read_number(text: str) -> Number | None:
    """Read a number, ``<0.01`` or a word such as ``bdl``. Any other text gives None."""
    text = trimmed(text)
    if not text.isascii():
        # Superscripts are footnote marks or powers: normalising would turn them into digits.
        if any(unicodedata.category(letter) == "No" for letter in text):
            return None
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    if match := _WRAPPED.fullmatch(text):
        body = match[2].rstrip()
        point, comma = (
            float(body.translate(_TO_PLAIN[mark])) if _style(mark).fullmatch(body) else None
            for mark in ".,"
        )
        if point is None and comma is None:
            return None
        return Number(point, comma, bool(match[1]), bool(match[3]))
    word = re.sub(r"[. /]", "", text.lower())
    if word in _UNDETECTED or word.removeprefix("<") in _UNDETECTED:
        return Number(UNKNOWN_LIMIT, UNKNOWN_LIMIT, below=True)
    if word.lstrip("+-") in ("inf", "infinity"):
        return Number(float(word), float(word))
    return None


def read_duration(text: str) -> float | None:
    """Read ``8:15``, ``8:15:30`` or ``1 day, 8:15:30``, in hours. Any other text gives None."""
    if not (match := _CLOCK.fullmatch(trimmed(text))):
        return None
    days, hours, minutes, seconds = (float(group or 0) for group in match.groups())
    return 24 * days + hours + minutes / 60 + seconds / 3600


def decimal_marks(numbers: Iterable[Number | None]) -> set[str]:
    """The decimal marks that some of these numbers can only be read with."""
    return {
        "." if number.comma is None else ","
        for number in numbers
        if number is not None and (number.point is None or number.comma is None)
    }
