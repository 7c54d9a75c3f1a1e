"""Which columns are parts when the user does not say."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from pymc_simplex.data import totals
from pymc_simplex.data.amounts import Amounts
from pymc_simplex.data.names import role_of, sounds_like_covariate
from pymc_simplex.data.source import Source
from pymc_simplex.data.units import NOT_AMOUNTS, Unit, conversion_factors, split_unit
from pymc_simplex.data.wording import listing, quoted, short
from pymc_simplex.errors import DataError

_TOTAL_IRON = re.compile(r"fe(o|2o3)[ _]?\(?(t|tot|total|\*)\)?|t ?fe(o|2o3)", re.IGNORECASE)


class Doubt(DataError):
    """Some columns may or may not be parts. The ``likely`` ones are."""

    def __init__(self, message: str, likely: list[str]) -> None:
        super().__init__(message)
        self.likely = likely


def default_parts(
    amounts: Amounts,
    source: Source,
    units: Mapping[str, Unit],
    given: Collection[str],
    wants_counts: bool,
) -> tuple[list[str], str]:
    """The numeric columns less those that are plainly not parts, and a notice that names those.

    The ``given`` columns are never left out or doubted.
    """
    given, known = set(given), set(source.facts.parts).intersection(amounts.names)
    reasons = source.facts.labels | _not_numeric(amounts, source.frame)
    reasons |= _clock_times(amounts, reasons)
    reasons = {name: why for name, why in reasons.items() if name not in given}
    names = [name for name in amounts.names if name not in reasons]
    if known:
        others = [name for name in names if name not in known and name not in given]
        reasons |= {name: role for name in others if (role := role_of(name))}
        names = [name for name in names if name not in reasons]
        doubts = {n: "not among the table's own parts" for n in others if n not in reasons}
    else:
        names, doubts = _by_names_and_values(amounts, names, units, given, wants_counts, reasons)
    if doubts:
        raise Doubt(
            f"It is not clear whether to take {quoted(doubts)} for parts: "
            f"{'; '.join(dict.fromkeys(doubts.values()))}.",
            [name for name in names if name not in doubts],
        )
    left_out = [f"{short(name)} ({reasons[name]})" for name in amounts.names if name in reasons]
    return names, f" Left out: {listing(left_out, 30)}." if left_out else ""


def _by_names_and_values(
    amounts: Amounts,
    names: list[str],
    units: Mapping[str, Unit],
    given: set[str],
    wants_counts: bool,
    reasons: dict[str, str],
) -> tuple[list[str], dict[str, str]]:
    """The columns that may be parts, and the cause of any doubt. Others go into ``reasons``."""
    at = amounts.positions(names)
    factors = conversion_factors({name: units[name] for name in names if name in units})
    sample = totals.sample_rows(amounts.values, at) * [factors.get(name, 1) for name in names]
    free = np.array([name not in given for name in names], bool)
    kept = np.ones(len(names), bool)

    counts_rows = _counts_rows(amounts.values[:50, at])
    roles = [role_of(name) or "a row number" * bool(counts_rows[j]) for j, name in enumerate(names)]
    kept[[j for j, role in enumerate(roles) if role and free[j]]] = False
    sums = sample @ kept
    for j in np.flatnonzero(~kept):
        # A party may be called ID, and a part may rise by one from row to row.
        if totals.completes(sums, sample[:, j]):
            kept[j], sums = True, sums + sample[:, j]
    sample = totals.without_odd_rows(sample, kept)

    is_total = np.array([role == "a total" for role in roles], bool)
    summed = _total_and_terms(sample, kept | is_total)
    if summed and free[summed[0]] and (summed[1] == kept)[np.arange(len(kept)) != summed[0]].all():
        kept[summed[0]] = False
        roles[summed[0]] = roles[summed[0]] or "the sum of the others"
    reasons |= {names[j]: roles[j] for j in np.flatnonzero(~kept)}

    doubts: dict[str, str] = {}
    likely = kept.copy()
    converted = np.array([name in factors for name in names], bool)
    for doubtful, cause in _doubts(names, sample, likely, is_total, converted, units, wants_counts):
        doubtful = doubtful & likely & free
        doubts |= dict.fromkeys(compress(names, doubtful), cause)
        likely &= ~doubtful
    return list(compress(names, kept)), doubts


def _doubts(
    names: list[str],
    sample: np.ndarray,
    likely: np.ndarray,
    is_total: np.ndarray,
    converted: np.ndarray,
    units: Mapping[str, Unit],
    wants_counts: bool,
) -> Iterator[tuple[np.ndarray, str]]:
    """Masks of doubtful columns, each with its cause. The caller narrows ``likely`` in between."""
    # One odd cell is a typing error, which is reported in its place.
    whole = 2 * (sample != sample.round()).sum(0) <= (sample != 0).sum(0)
    if wants_counts and (whole & likely & sample.any(0)).sum() >= 2:
        yield ~whole, "a count model takes whole numbers, unlike a model for proportions"
    in_percent = np.array([name in units and "%" in units[name].text for name in names], bool)
    if wants_counts and (likely & ~in_percent & ~_look_like_covariates(names, sample)).sum() >= 2:
        yield in_percent, "a count model takes no percentages"
    yield _of_other_dimensions(names, sample, likely, units), "their units are not the others'"
    yield _repeated_iron(names, likely), "total iron is among the columns too"
    if (closed := totals.closed_subset(sample[:, likely])) is not None:
        inside = likely.copy()
        inside[likely] = closed
        total = np.median(sample @ inside)
        others = likely & ~inside & ~_look_like_covariates(names, sample)
        has_counts = others.sum() >= inside.sum() and not totals.is_constant(sample[:, others])
        if wants_counts and has_counts and abs(total - 100) <= 2:
            yield inside, "they add up to 100, as percentages do"
            yield from _doubts(names, sample, likely, is_total, converted, units, False)
            return
        # Trace elements belong to the whole, though the major ones alone add up to it.
        yield ~(inside | converted), f"the others add up to {total:.4g}"
    elif (summed := _total_and_terms(sample, likely | is_total)) and likely[~summed[1]].any():
        yield ~(summed[1] | converted), f"the others add up to {names[summed[0]]!r}"
    elif not totals.is_closed(sample[:, likely]):
        cause = "the name or the values suggest a covariate or a label"
        yield _look_like_covariates(names, sample), cause
        yield totals.differences(sample, likely), "it is the difference of two others"


def _of_other_dimensions(
    names: list[str], sample: np.ndarray, likely: np.ndarray, units: Mapping[str, Unit]
) -> np.ndarray:
    """The columns outside the largest set whose units convert. Those with no unit are a set."""
    kinds = [units[name].dimension if name in units else "" for name in names]
    sizes = Counter(compress(kinds, likely))
    if len(sizes) < 2 or (len(set(sizes) - {""}) == 1 and totals.is_constant(sample[:, likely])):
        return np.zeros(len(names), bool)
    best = max(sizes, key=lambda k: (sizes[k] > 1 and k not in NOT_AMOUNTS, sizes[k], k != ""))
    return np.array([kind != best for kind in kinds], bool)


def _repeated_iron(names: list[str], likely: np.ndarray) -> np.ndarray:
    """Rock analyses give iron as FeO and Fe2O3, and again as a total of either."""
    stems = [split_unit(name)[0] if "fe" in name.lower() else "" for name in names]
    is_total = likely & np.array([bool(_TOTAL_IRON.fullmatch(stem)) for stem in stems], bool)
    repeated = is_total | np.array([stem.lower() in ("feo", "fe2o3") for stem in stems], bool)
    repeated[np.flatnonzero(is_total)[:1]] = False
    return repeated & is_total.any()


def _not_numeric(amounts: Amounts, frame: pd.DataFrame) -> dict[str, str]:
    """A column stays numeric unless most of its cells are not, so that a typing error is found."""
    numbers, words = len(frame) - np.isnan(amounts.values).sum(0), amounts.unreadable.sum(0)
    dtypes = dict(zip(frame.columns, frame.dtypes, strict=True))
    reasons = {}
    for j, name in enumerate(amounts.names):
        if words[j] > numbers[j] or isinstance(dtypes[name], pd.CategoricalDtype):
            reasons[name] = "not numbers"
        elif numbers[j] == 0:
            reasons[name] = "empty"
    return reasons


def _clock_times(amounts: Amounts, reasons: Mapping[str, str]) -> dict[str, str]:
    """Beside other parts, columns such as 9:30 are times of day, unless they add up."""
    times = [name for name in amounts.names if name in amounts.durations and name not in reasons]
    if not times:
        return {}
    others = [
        name
        for name in amounts.names
        if name not in (*times, *reasons) and not role_of(name) and not sounds_like_covariate(name)
    ]
    add_up = totals.is_constant(np.nan_to_num(amounts.select(times).values))
    are_parts = len(times) >= 2 and (len(others) < 2 or add_up)
    return {} if are_parts else dict.fromkeys(times, "times")


def _counts_rows(top: np.ndarray) -> np.ndarray:
    """Which columns go up by one from row to row, too steadily for chance."""
    return (top[1:] == top[:-1] + 1).all(0) & (top[0] == top[0].round()) & (len(top) >= 5)


def _total_and_terms(sample: np.ndarray, among: np.ndarray) -> tuple[int, np.ndarray] | None:
    found = totals.sum_column(sample[:, among])
    if found is None:
        return None
    terms = among.copy()
    terms[among] = found[1]
    return int(np.flatnonzero(among)[found[0]]), terms


def _look_like_covariates(names: Sequence[str], sample: np.ndarray) -> np.ndarray:
    whole = (sample == sample.round()).all(0) & (len(sample) >= 8)
    years = (np.abs(sample - 2000) <= 50).all(0)
    rising = (sample[1:] > sample[:-1]).all(0) & (np.arange(len(names)) == 0)
    by_name = np.array([sounds_like_covariate(name) for name in names], bool)
    if any(name.lower() == "lat" for name in names):
        by_name |= [name.lower() in ("long", "lng") for name in names]
    return by_name | (whole & (years | rising))
