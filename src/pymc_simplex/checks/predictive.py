"""Predictive checks: statistics of the observed table beside those of simulated ones."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import probability
from pymc_simplex._common.blocks import blocks
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.modelling.draws import n_draws, some
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.progress import progress
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.other_columns import column_for_rows
from pymc_simplex.results.unseen import completed
from pymc_simplex.tables.table import SIDES

Statistic = Callable[[pd.DataFrame], Any]

# With more parts than the first, only pairs among so many of the largest as the second are checked.
_MAX_PAIRED, _LARGEST_PAIRED = 100, 30
_MAX_NUMBERS = 12
_MAX_GROUPS = 100


def column_labels(record: Record) -> list[str]:
    """The labels of a row's values, with a pair's two sides laid end to end."""
    parts = record.table.parts
    if record.kind != "pairs":
        return list(parts)
    return [f"{side}: {part}" for side in SIDES for part in parts]


def positions_of(record: Record, parts: Any) -> list[int]:
    labels = column_labels(record)
    named = labels if parts is None else find_columns(parts, labels, "parts")
    return [labels.index(name) for name in named]


def as_shares(kind: str, tables: np.ndarray) -> np.ndarray:
    """Tables (draws, rows, ...) as proportions in columns. Rows that count nothing are left out."""
    if kind == "counts":
        tables = tables[:, tables[0].sum(-1) > 0]
        tables = tables / tables.sum(-1, keepdims=True)
    return tables.reshape(*tables.shape[:2], -1)


def predictive_checks(
    record: Record,
    posterior: Values,
    draws: Values,
    rng: np.random.Generator,
    *,
    statistics: Statistic | Mapping[str, Statistic] | None,
    parts: Any,
    by: Any,
    prob: float,
    progressbar: bool,
) -> pd.DataFrame:
    """``draws`` simulate the tables, and as many draws in ``posterior`` fill the observed gaps."""
    tail = (1 - probability("prob", prob)) / 2
    chosen = positions_of(record, parts)
    paired = _paired(record, chosen)
    own = {statistics.__name__: statistics} if callable(statistics) else dict(statistics or {})
    groups = _groups(record, by)
    seen: dict[Any, list[np.ndarray]] = {label: [] for label in groups}
    made: dict[Any, list[np.ndarray]] = {label: [] for label in groups}
    indices = {}
    model = record.at(Rows.like(record.table))
    each = record.table.values.size + len(groups) * len(paired) ** 2
    pieces = blocks(n_draws(draws), each, 2_000_000)
    with progress(len(pieces), "Simulating tables", progressbar) as bar:
        for at in pieces:
            tables = model.draw(some(draws, at), rng)
            actual = completed(record, some(posterior, at), rng)
            for label, rows in groups.items():
                measure = partial(_measure, record, rows, chosen, paired, own)
                indices[label], values = measure(tables)
                made[label].append(values)
                seen[label].append(np.broadcast_to(measure(actual)[1], values.shape))
            bar.update()
    found = {
        label: _compared(np.concatenate(seen[label]), np.concatenate(made[label]), index, tail)
        for label, index in indices.items()
    }
    return found[None] if by is None else pd.concat(found, names=[_name_of(by)])


def _groups(record: Record, by: Any) -> dict[Any, np.ndarray | slice]:
    """The rows of each level. A number with many values is cut at its quartiles."""
    if by is None:
        return {None: slice(None)}
    column = column_for_rows(record.table, by, "by names a column, or gives a value for each row")
    if column.dtype.kind in "iufM" and column.nunique() > _MAX_NUMBERS:
        column = pd.qcut(column, 4, duplicates="drop").cat.rename_categories(str)
    is_counted = record.table.values.reshape(len(column), -1).any(1) | (record.kind != "counts")
    codes, levels = pd.factorize(column.where(is_counted), sort=True)
    groups: dict[Any, Any] = {level: codes == k for k, level in enumerate(levels)}
    if (is_empty := column.isna().to_numpy() & is_counted).any():
        groups["no value"] = is_empty
    if len(groups) > _MAX_GROUPS:
        raise ValueError(
            f"by has {len(groups):,} different values, and the limit is {_MAX_GROUPS}. Join some, "
            "or see Fit.misfits for dependence within groups."
        )
    return groups


def _name_of(by: Any) -> str:
    name = by if isinstance(by, str) else getattr(by, "name", None)
    return "by" if name in (None, "statistic", "parts") else str(name)


def _paired(record: Record, chosen: Sequence[int]) -> np.ndarray:
    """The places, among the chosen parts, of those whose pairs are checked."""
    if len(chosen) <= _MAX_PAIRED:
        return np.arange(len(chosen))
    warn(
        f"Each of the {len(chosen):,} parts is checked by itself, and pairs only among the "
        f"{_LARGEST_PAIRED} largest. For other pairs, name up to {_MAX_PAIRED} parts.",
        DataNotice,
    )
    means = as_shares(record.kind, record.table.values[None])[0].mean(0)[chosen]
    return np.sort(np.argsort(-means)[:_LARGEST_PAIRED])


def _compared(seen: np.ndarray, made: np.ndarray, index: pd.Index, tail: float) -> pd.DataFrame:
    ties = np.isclose(made, seen, rtol=1e-9, atol=1e-12)
    above = np.where(np.isnan(made + seen), np.nan, np.where(ties, 0.5, made > seen))
    with warnings.catch_warnings():
        # A statistic that no table defines, such as a constant part's correlation, stays NaN.
        warnings.simplefilter("ignore", RuntimeWarning)
        lower, upper = np.nanquantile(made, [tail, 1 - tail], axis=0)
        observed, mean, p_value = (np.nanmean(each, 0) for each in (seen, made, above))
    columns = {"observed": observed, "mean": mean, "lower": lower, "upper": upper}
    flagged = np.minimum(p_value, 1 - p_value) < tail
    return pd.DataFrame(columns | {"p_value": p_value, "flagged": flagged}, index)


def _measure(
    record: Record,
    rows: np.ndarray | slice,
    chosen: Sequence[int],
    paired: np.ndarray,
    own: Mapping[str, Statistic],
    tables: np.ndarray,
) -> tuple[pd.Index, np.ndarray]:
    tables = tables[:, rows]
    every_label = column_labels(record)
    labels = [every_label[j] for j in chosen]
    first, second = np.triu_indices(len(paired), 1)
    pairs = [
        f"{labels[i]}, {labels[j]}" for i, j in zip(paired[first], paired[second], strict=True)
    ]
    shares = as_shares(record.kind, tables)[..., chosen]
    amounts = tables[..., chosen] + 0.5 if record.kind == "counts" else shares
    with np.errstate(all="ignore"):
        centred = shares - shares.mean(1, keepdims=True)
        standard = centred / shares.std(1, keepdims=True)
        correlation = standard[..., paired].mT @ standard[..., paired] / shares.shape[1]
        found = {
            "mean": (labels, shares.mean(1)),
            "sd": (labels, shares.std(1)),
            "skewness": (labels, (standard * standard * standard).mean(1)),
            "zeros": (labels, (shares == 0).mean(1)),
            "correlation": (pairs, correlation[:, first, second]),
            "log_ratio_variance": (pairs, _variation(amounts[..., paired])[:, first, second]),
        }
    if record.kind == "values":
        del found["log_ratio_variance"]
    for name, function in own.items():
        if name in found:
            raise ValueError(f"{name!r} is a built-in statistic. Give yours another name.")
        flat = tables.reshape(*tables.shape[:2], -1)
        results = [function(pd.DataFrame(t, record.table.rows[rows], every_label)) for t in flat]
        names = pd.Series(results[0]).index.map(str) if np.ndim(results[0]) else [""]
        found[name] = (list(names), np.array(results, float).reshape(len(flat), -1))
    keys = [(name, label) for name, (each, _) in found.items() for label in each]
    index = pd.MultiIndex.from_tuples(keys, names=["statistic", "parts"])
    return index, np.concatenate([values for _, values in found.values()], 1)


def _variation(amounts: np.ndarray) -> np.ndarray:
    """The variance of each log-ratio, over the rows in which both parts are positive."""
    kept = (amounts > 0).astype(float)
    logs = np.log(np.where(amounts > 0, amounts, 1.0))
    rows, sums, squares = (each.swapaxes(1, 2) @ kept for each in (kept, logs, logs * logs))
    second = (squares + squares.swapaxes(1, 2) - 2 * logs.swapaxes(1, 2) @ logs) / rows
    return second - ((sums - sums.swapaxes(1, 2)) / rows) ** 2
