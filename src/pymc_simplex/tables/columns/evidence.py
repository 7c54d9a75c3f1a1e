"""What confirms a choice of parts that do not add up to anything, and a table's direction."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from pymc_simplex._common.wording import quoted, short
from pymc_simplex.reading.text.names import words_of
from pymc_simplex.reading.text.units import NOT_AMOUNTS, Unit, split_unit
from pymc_simplex.tables.columns.whole_numbers import WIDE, unlike_counts
from pymc_simplex.tables.relations.sample import Sample

COUNTS = "all are counts"
_ELEMENTS = (
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se "
    "Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy "
    "Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Ra Th U"
).replace(" ", "|")
# A bare digit after an element, as in V1, only numbers a column.
_CHEMICAL = re.compile(rf"(?:{_ELEMENTS})(?:\d?O\d?)?(?:[tT*]|tot|\d?[+-])?|[HNO]2|LOI|HCO3|[CN]H4")
_ERROR = re.compile(r"\d?(s|sd|se|rsd|std|sigma|err|error|unc|lod|dl)")
_MORE_EVEN = 2.0
_LEAST_UNEVEN = 0.2  # Parts whose totals differ by less might as well be samples.


def of_one_kind(sample: Sample, units: Mapping[str, Unit]) -> str:
    """Why these columns are plainly amounts of one kind, if they are."""
    names = sample.names
    if len(names) < 2 or odd_column(sample):
        return ""
    dimensions = {units[name].dimension if name in units else None for name in names}
    if len(dimensions) == 1 and dimensions.isdisjoint((None, *NOT_AMOUNTS)):
        return "all state a unit of one kind"
    # One letter may name anything.
    if all(map(_CHEMICAL.fullmatch, names)) and max(map(len, names)) > 1:
        return "all are elements or oxides"
    return COUNTS if sample.is_whole.all() and not unlike_counts(sample) else ""


def odd_column(sample: Sample) -> str:
    """What is odd about a column that stands among amounts, if anything is."""
    is_steady = sample.is_steady
    # A microarray gives its absent taxa one faint background.
    means = sample.filled.sum(0)
    is_background = len(means) > WIDE and (means[is_steady] <= means.mean()).all()
    if is_steady.any() and not (is_steady.all() or is_background):
        return f"{quoted(sample.where(is_steady), 4)} hardly vary"
    stems = {words_of(split_unit(name)[0]): name for name in sample.names}
    by_suffix = defaultdict(list)
    for stem, name in stems.items():
        first, _, suffix = stem.rpartition(" ")
        if first in stems and not suffix.isdecimal():
            by_suffix[suffix].append((name, stems[first]))
    for suffix, ((name, other), *more) in by_suffix.items():
        if _ERROR.fullmatch(suffix) or 4 * len(more) > len(stems):
            return f"{short(name)} may only describe {short(other)}"
    return ""


def are_samples_more_even(row_totals: np.ndarray, part_totals: np.ndarray) -> bool:
    """Samples are counted to a like depth, while parts differ by orders of magnitude."""
    rows, parts = (np.log(each[each > 0]) for each in (row_totals, part_totals))
    if min(len(rows), len(parts)) < 2:
        return False
    return bool(parts.std(ddof=1) > max(_MORE_EVEN * rows.std(ddof=1), _LEAST_UNEVEN))


def usual_total(sample: Sample, durations: Sequence[str] = ()) -> int | None:
    """A round total that every row falls short of, but not by far."""
    sums = sample.filled.sum(1)
    totals = (24,) if set(sample.names) <= set(durations) else (1, 100)
    fitting = (x for x in totals if sums.max(initial=0) <= x and sums.min(initial=x) < 0.98 * x)
    return next(fitting, None)
