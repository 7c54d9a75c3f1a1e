"""What a constant total leaves open about the columns that it holds and lacks."""

from collections.abc import Mapping

import numpy as np

from pymc_simplex._common.wording import quoted
from pymc_simplex.reading.text.units import Unit
from pymc_simplex.reading.totals import ROUNDING, is_round
from pymc_simplex.tables.columns import evidence
from pymc_simplex.tables.relations.closure import Closure
from pymc_simplex.tables.relations.derived import find_ratios, near_copies
from pymc_simplex.tables.relations.sample import Sample

_NEEDED = 5.0  # The log of the odds at which a total shows that it holds a column, or lacks it.


def is_tight(closure: Closure, inside: Sample) -> bool:
    """Whether rounding to one place explains all that the total varies by."""
    rounding = inside.digits.min() * np.sqrt(len(inside.names))
    return bool(closure.slack <= rounding + 1e-9 * closure.total and np.ptp(inside.digits) < 0.5)


def loose_ends(closure: Closure, inside: Sample, outside: Sample, units: Mapping[str, Unit]) -> str:
    """Why a closure does not settle every column, if it does not."""
    total = f"the total of {closure.total:.4g}"
    is_idle = inside.is_steady & (inside.filled.std(0) <= closure.slack + 1e-9 * closure.total)
    is_whole = abs(closure.total - 10 ** round(np.log10(closure.total))) <= 3 * closure.slack + 1e-9
    if is_idle.any() and not is_idle.all() and not is_whole:
        return f"{quoted(inside.where(is_idle), 4)} hardly vary, so any total would hold them"
    is_usual = abs(inside.filled.sum(1) - closure.total) <= 3 * closure.slack
    sums = inside.filled[is_usual].sum(1)[:, None]
    floor = 1e-9 * closure.total

    def loosening(columns: np.ndarray) -> np.ndarray:
        """How many times wider the total scatters with each of these added."""
        return ((sums + columns[is_usual]).std(0) + floor) / (sums.std() + floor)

    if len(sums) >= 8 and (spoils := 1.3 * loosening(-inside.filled) < 1).any():
        return f"{total} is steadier without {quoted(inside.where(spoils), 4)}"
    could_be_year = closure.total in range(1900, 2100) and closure.total != 2000
    if could_be_year and (inside.filled.min(0) > 1800).any():
        return f"{total} may be the sum of a year and an age"
    are_alike = evidence.of_one_kind(inside, units)
    occurs = inside.filled.any(0)
    counts = inside.filled[:, inside.is_whole & ~inside.is_steady & occurs]
    if 1 < counts.shape[1] < occurs.sum() - 1 and len(counts) > 3 and not np.ptp(counts.sum(1)):
        return f"{total} may hold both counts and their shares"
    if ratios := find_ratios(inside):
        return f"{quoted(ratios, 4)} may be computed from other columns"
    has_few_rows = len(sums) < len(inside.names) + len(outside.names)
    if has_few_rows and not (are_alike or is_tight(closure, inside) or is_round(closure.total)):
        return f"in so few rows, {total} may hold columns that are no parts"
    if not outside.names:
        return ""
    is_alien = ~inside.filled[is_usual].any(0) & inside.filled.any(0)
    if is_alien.any():
        return f"only rows that lack {quoted(inside.where(is_alien), 4)} have {total}"
    if inside.is_whole.all() and _may_be_codes(closure, inside):
        return f"{total} may be a sum of codes"
    may_be_chance = not closure.is_telling or (has_few_rows and len(outside.names) > 2)
    if may_be_chance and are_alike in ("", evidence.COUNTS):
        return f"in so few rows, some of the columns could reach {total} by chance"
    if copies := near_copies(outside, inside):
        return f"{quoted(copies, 4)} could stand in for columns that make {total}"
    for sample, sign in ((outside, 1), (inside, -1))[: 1 if are_alike else 2]:
        log_odds = (len(sums) - 1) * np.log(loosening(sign * sample.filled))
        is_small = sample.filled.any(0) & (sample.filled.mean(0) < 2 * ROUNDING * closure.total)
        if (is_open := is_small & (log_odds < _NEEDED)).any():
            return (
                f"{quoted(sample.where(is_open), 4)} are too small for {total} to tell whether "
                "they are parts"
            )
    return ""


def _may_be_codes(closure: Closure, inside: Sample) -> bool:
    """Small whole numbers often share a sum in most rows."""
    values = inside.filled
    hit = (values.sum(1) == closure.total)[~np.isnan(inside.values).any(1)]
    flags = values[:, values.max(0) == 1]
    marks_levels = flags.shape[1] > 1 and not np.ptp(flags.sum(1))
    return bool(closure.total <= 3 or (closure.total < 50 and (marks_levels or hit.mean() < 0.95)))


def mostly_minor(others: Sample, closure: Closure) -> list[str]:
    """The columns that may be minor parts, with some cells in another unit."""
    low, typical = np.quantile(others.filled, [0.25, 0.5], axis=0, method="lower")
    is_minor = (typical > 0) & (low < ROUNDING * closure.total) & (closure.slack > low / 10)
    return others.where(is_minor & (others.filled.max(0) > 100 * typical))
