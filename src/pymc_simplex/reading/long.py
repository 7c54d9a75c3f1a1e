"""Telling a long table, which must be tabulated first, from one with a row for each sample."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import Message, Remedy, argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.source import Source
from pymc_simplex.reading.text.amounts import read_amounts
from pymc_simplex.reading.text.names import CELL_MEASURE, role_of, sounds_like_covariate, words_of
from pymc_simplex.reading.totals import constant_total

MAX_COLUMNS = 100
_CELL_TYPE = r"(.* )?(cell ?(type|state|class|label)s?|annotations?|leiden|louvain)( .*)?"
_PART = re.compile(
    rf"{_CELL_TYPE}|(.* )?clusters?|(party|candidate|species|taxon|otu|asv|feature)( .*)?|partei"
    r"|taxa|genus|family|phylum|element|oxide|analyte|mineral|compound|variable|parameter"
    r"|category|activity|part|component|(scientific|common) name"
)
_VALUE = re.compile(
    r"(candidate ?|n |num |raw )?(votes|counts?|reads|cells|abundance|individuals)|n|freq(uency)?"
    r"|number|value|amount|result|concentration|stimmen"
)
_SHARE = re.compile(r"(.* )?(percent(age)?|pct|share|prop(ortion)?|fraction)( .*)?")
_SAMPLE = re.compile(
    r"(sample|orig ident|donor|patient|subject|mouse|library|plot|site|station|island|transect)"
    r"( ?(id|name|no))?"
)


def check_not_long(source: Source, covariates: Collection[str]) -> None:
    """Refuse a table in which one column names the parts, with the call that tabulates it."""
    frame = source.frame
    numeric = [name for name, dtype in frame.dtypes.items() if dtype.kind in "iuf"]
    if source.is_array or len(numeric) > MAX_COLUMNS or len(frame) < 3:
        return
    others = [name for name in frame.columns if name not in numeric][:MAX_COLUMNS]
    numeric += [name for name in others if _holds_numbers(frame[name])]
    text = [name for name in others if name not in numeric]
    named = [name for name in (*text, *numeric) if _PART.fullmatch(words_of(name))]
    # Prefer cell types to clusters, and parties to candidates: they recur across samples.
    named.sort(key=lambda name: not re.fullmatch(rf"{_CELL_TYPE}|party.*", words_of(name)))
    if not text and not named:
        return
    keys = [n for n in frame.columns if n in (*text, *named) or (n in numeric and _is_key(n))]
    measures = [name for name in numeric if name not in keys and name not in covariates]
    table = _Columns(frame)
    # Of several columns with no telling name, the last is likeliest to name the parts.
    for part in (*named, *[name for name in text[::-1] if name not in named][:3]):
        if part in covariates or not 2 <= table.n_groups([part]) <= len(frame) * 2 / 3:
            continue
        call = _with_values(table, part, keys, measures, part in named)
        if call is None and part in named:
            call = _with_units(table, part, keys, measures)
        if call is not None:
            kind = "a row for each sample and part" if "value" in call else "a row for each item"
            data = "data" if source.path is None else repr(source.path)
            raise DataError(
                f"This seems to be a long table, with {kind}: the column {part!r} names the parts "
                f"({quoted(frame[part].unique(), 4)}). Make it wide first, with "
                + Message(Remedy(call, ("pms.tabulate", data)))
                + ". If each row is a composition after all, name its columns with "
                + argument(parts=[...])
                + "."
            )


class _Columns:
    """A table's columns as codes, to ask whether some of them determine another."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._codes: dict[str, np.ndarray] = {}

    def groups(self, names: Sequence[str]) -> np.ndarray:
        """A number from 0 for each combination of the columns' values."""
        groups = np.zeros(len(self.frame), np.int64)
        for name in names:
            if name not in self._codes:
                self._codes[name] = codes_of(self.frame[name])
            codes = self._codes[name]
            groups = pd.factorize(groups * len(codes) + codes)[0] if groups.any() else codes
        return groups

    def n_groups(self, names: Sequence[str]) -> int:
        return int(self.groups(names).max()) + 1

    def follows(self, name: str, from_: Sequence[str]) -> bool:
        return self.n_groups([*from_, name]) == self.n_groups(from_)


def is_too_sparse(n_samples: int, n_parts: int, n_rows: int) -> bool:
    """Whether most cells of the wide table would be empty, with a row or two behind a sample."""
    return n_rows < min(3, n_parts / 2) * n_samples


def codes_of(column: pd.Series) -> np.ndarray:
    """A number from 0 for each distinct cell, in order of appearance. Empty cells share one."""
    try:
        return pd.factorize(column, use_na_sentinel=False)[0]
    except (TypeError, NotImplementedError):  # Cells that are lists or dicts cannot be hashed.
        return pd.factorize(column.map(str))[0]


def _holds_numbers(column: pd.Series) -> bool:
    """Whether a column of objects is numbers or durations, among marks such as "<0.1"."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "bM":
        return False
    amounts = read_amounts(column.iloc[:200].to_frame(), [column.name])
    return amounts.unreadable.sum() < (~np.isnan(amounts.values)).sum()


def _is_key(name: str) -> bool:
    is_value = _VALUE.fullmatch(words_of(name)) or role_of(name) == "a total"
    return not is_value and (role_of(name) is not None or sounds_like_covariate(name))


def _with_values(
    table: _Columns, part: str, keys: list[str], measures: list[str], is_named: bool
) -> dict[str, Any] | None:
    """The arguments of ``tabulate`` for a table with one amount in each row, or None.

    ``keys`` are the columns of labels, and ``measures`` those that may hold amounts.
    """
    labels = [name for name in keys if not re.fullmatch(CELL_MEASURE, words_of(name))]
    sample = _sample_columns(table, part, labels)
    options = [sample] if sample else []
    # With no other label, a column of whole numbers may be the sample, if it has every part.
    n_rows = len(table.frame)
    if len(measures) <= 3 and (is_named or n_rows >= 6):
        n_parts = table.n_groups([part])
        options += [[n] for n in measures if 2 * n_parts <= table.n_groups([n]) * n_parts == n_rows]
    for sample in options:
        if table.n_groups([*sample, part]) < (0.9 if is_named else 1) * n_rows:
            continue
        if is_too_sparse(table.n_groups(sample), table.n_groups([part]), n_rows):
            continue
        varying = []
        for name in measures:
            is_total = role_of(name) == "a total" and not _VALUE.fullmatch(words_of(name))
            if not is_total and not table.follows(name, sample):
                varying.append(name)
            if len(varying) > 3:
                break
        values = [name for name in varying if _VALUE.fullmatch(words_of(name))]
        shares = [name for name in varying if _SHARE.fullmatch(words_of(name))]
        is_one_amount = len(values) == 1 and len(varying) <= (3 if is_named else 1 + len(shares))
        if len(varying) == 1 or is_one_amount:
            return {"sample": _shown(sample), "part": part, "value": (values or varying)[0]}
    return None


def _sample_columns(table: _Columns, part: str, keys: list[str]) -> list[str]:
    """The fewest columns that, with the part, tell the rows apart as far as any can."""
    n_rows = len(table.frame)
    sample: list[str] = []
    candidates = [n for n in keys if n != part and table.n_groups([n]) <= n_rows * 2 / 3]
    # A column that goes with the part, such as a party's candidate, is no part of the sample.
    candidates = [n for n in candidates if not table.follows(part, [n])]
    while candidates:
        best = max(candidates, key=lambda name: table.n_groups([*sample, part, name]))
        if table.follows(best, [*sample, part]) or table.n_groups([*sample, best]) > n_rows * 2 / 3:
            break
        sample.append(best)
        candidates.remove(best)
    return [name for name in keys if name in sample]


def _with_units(
    table: _Columns, part: str, keys: list[str], measures: list[str]
) -> dict[str, Any] | None:
    """The same for a table with a row for each unit that is counted: a cell, say, or an animal."""
    frame = table.frame
    repeated = [n for n in keys if n != part and 1 < table.n_groups([n]) <= len(frame) * 2 / 3]
    repeated = [n for n in repeated if not re.fullmatch(CELL_MEASURE, words_of(n))]
    samples = [n for n in repeated if _SAMPLE.fullmatch(words_of(n))]
    samples = samples or [n for n in repeated if role_of(n) == "an ID"] or repeated
    samples = [n for n in samples if not _PART.fullmatch(words_of(n))]
    if not samples:
        return None
    sample = max(samples, key=lambda n: (words_of(n).startswith("sample"), table.n_groups([n])))
    if is_too_sparse(table.n_groups([sample]), table.n_groups([part]), len(frame)):
        return None
    if table.n_groups([sample, part]) == len(frame) and len(measures) >= 2:
        return None
    amounts = [name for name in measures if role_of(name) is None]
    measures_cells = any(re.fullmatch(CELL_MEASURE, words_of(name)) for name in keys)
    if len(amounts) >= 2 and not measures_cells:
        # Numbers with no telling names may be each row's composition, as in an animal's diet.
        n_measures = sum(sounds_like_covariate(n) for n in keys if frame[n].dtype.kind == "f")
        totals = np.nansum(read_amounts(frame.iloc[:1000], amounts).values, axis=1)
        is_cells = re.fullmatch(_CELL_TYPE, words_of(part)) and len(amounts) < 3
        if constant_total(totals) is not None or not (is_cells or n_measures > len(amounts)):
            return None
    values = [name for name in measures if _VALUE.fullmatch(words_of(name))]
    return {"sample": sample, "part": part} | ({"value": values[0]} if values else {})


def _shown(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names
