"""The columns that are plainly no parts, and those that names or units put in doubt."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from pymc_simplex.reading.text.amounts import Amounts
from pymc_simplex.reading.text.names import role_of, sounds_like_covariate
from pymc_simplex.reading.text.units import NOT_AMOUNTS, Unit, split_unit
from pymc_simplex.reading.totals import completes, is_constant
from pymc_simplex.tables.relations.derived import find_differences
from pymc_simplex.tables.relations.sample import Sample

_TOTAL_IRON = re.compile(r"fe(o|2o3)[ _]?\(?(t|tot|total|\*)\)?|t ?fe(o|2o3)", re.IGNORECASE)
_MOST_CODES = 4  # A column with more distinct negative values holds no mere codes.


def not_amounts(amounts: Amounts, frame: pd.DataFrame) -> dict[str, str]:
    """A column stays numeric unless most of its cells are not, so that a typing error is found."""
    numbers = len(frame) - np.isnan(amounts.values).sum(0)
    words = amounts.unreadable.sum(0)
    dtypes = dict(zip(frame.columns, frame.dtypes, strict=True))
    reasons = {}
    for j, name in enumerate(amounts.names):
        if words[j] > numbers[j] or isinstance(dtypes[name], pd.CategoricalDtype):
            reasons[name] = "not numbers"
        elif numbers[j] == 0:
            reasons[name] = "empty"
    return reasons | _clock_times(amounts, reasons)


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
    add_up = is_constant(np.nan_to_num(amounts.select(times).values))
    are_parts = len(times) >= 2 and (len(others) < 2 or add_up)
    return {} if are_parts else dict.fromkeys(times, "times")


def labels_and_totals(amounts: Amounts, sample: Sample, given: Collection[str]) -> dict[str, str]:
    """The columns that their names mark as something else, and row numbers."""
    top = amounts.values[:50, amounts.positions(sample.names)]
    counts_rows = (top[1:] == top[:-1] + 1).all(0) & (top[0] == top[0].round()) & (len(top) >= 5)
    roles = {}
    for name, is_row_number in zip(sample.names, counts_rows, strict=True):
        role = role_of(name) or ("a row number" if is_row_number else None)
        if role and name not in given:
            roles[name] = role
    values = sample.filled
    sums = values @ np.array([name not in roles for name in sample.names], float)
    for j, name in enumerate(sample.names):
        # A party may be called ID, and a part may rise by one from row to row.
        if name in roles and completes(sums, values[:, j]):
            del roles[name]
            sums = sums + values[:, j]
    return roles


def signed_columns(amounts: Amounts, names: list[str]) -> list[str]:
    """Those with many different negative values, such as log-ratios and longitudes."""
    top = amounts.values[:500, amounts.positions(names)]
    return [
        names[j]
        for j in np.flatnonzero((top < 0).mean(0) > 0.15)
        if len(np.unique(top[top[:, j] < 0, j])) > _MOST_CODES
    ]


def doubts_by_kind(sample: Sample, units: Mapping[str, Unit]) -> dict[str, str]:
    """The columns that cannot be parts together with the others, each with the cause."""
    doubts = dict.fromkeys(_of_other_dimensions(sample, units), "their units are not the others'")
    return (
        dict.fromkeys(_repeated_iron(sample.names), "total iron is among the columns too") | doubts
    )


def doubts_by_look(sample: Sample) -> dict[str, str]:
    """The same for columns that only a constant total could show to be parts."""
    doubts = dict.fromkeys(
        like_covariates(sample), "the name or the values suggest a covariate or a label"
    )
    others = sample.select([name for name in sample.names if name not in doubts])
    return doubts | dict.fromkeys(find_differences(others), "it is the difference of two others")


def _of_other_dimensions(sample: Sample, units: Mapping[str, Unit]) -> list[str]:
    """The columns outside the largest set whose units convert. Those with no unit are a set."""
    kinds = [units[name].dimension if name in units else "" for name in sample.names]
    sizes = Counter(kinds)
    if len(sizes) < 2:
        return []
    best = max(
        sizes,
        key=lambda k: (
            sizes[k] > 1 and k not in ("", *NOT_AMOUNTS),
            k not in NOT_AMOUNTS,
            sizes[k],
        ),
    )
    return sample.where(np.array(kinds) != best)


def _repeated_iron(names: list[str]) -> list[str]:
    """Rock analyses give iron as FeO and Fe2O3, and again as a total of either."""
    stems = {name: split_unit(name)[0] for name in names if "fe" in name.lower()}
    totals = [name for name, stem in stems.items() if _TOTAL_IRON.fullmatch(stem)]
    oxides = [name for name, stem in stems.items() if stem.lower() in ("feo", "fe2o3")]
    return [*totals[1:], *oxides] if totals else []


def like_covariates(sample: Sample) -> list[str]:
    values = sample.filled
    is_whole = (values == values.round()).all(0) & (len(values) >= 8)
    are_years = (np.abs(values - 2000) <= 50).all(0)
    is_rising = (values[1:] > values[:-1]).all(0) & (np.arange(len(sample.names)) == 0)
    by_name = np.array([sounds_like_covariate(name) for name in sample.names], bool)
    if any(name.lower() == "lat" for name in sample.names):
        by_name |= [name.lower() in ("long", "lng") for name in sample.names]
    return sample.where(by_name | (is_whole & (are_years | is_rising)))
