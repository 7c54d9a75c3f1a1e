"""From the user's data and arguments to a checked ``Table``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.data.copies import warn_of_copies
from pymc_simplex.data.counts import whole_counts
from pymc_simplex.data.covariates import without_arrow_labels
from pymc_simplex.data.metadata import column_of, read_metadata, with_covariates, with_lineages
from pymc_simplex.data.names import default_names, find_columns
from pymc_simplex.data.pairs import is_two_lists, join_sides, split_sides
from pymc_simplex.data.parts import MAX_PARTS, Choice, Request, as_fitted, choose_parts, how_chosen
from pymc_simplex.data.ranks import sum_to_rank
from pymc_simplex.data.source import Source, open_source
from pymc_simplex.data.table import Kind, Table
from pymc_simplex.data.totals import odd_totals, summary_rows
from pymc_simplex.data.wording import counted, listing, row_name, rows_named
from pymc_simplex.data.zeros import ZEROS, ZeroRules, check_model_takes, close_proportions
from pymc_simplex.errors import DataError, DataNotice, DataWarning, warn

_MAX_OTHERS = 300


def prepare(
    data: Any,
    kind: Kind,
    *,
    parts: Any = None,
    rest: Any = False,
    zeros: str | None = None,
    detection_limit: Any = None,
    largest: int | None = None,
    min_prevalence: float | None = None,
    transpose: bool = False,
    metadata: Any = None,
    rank: str | int | None = None,
    total: Any = None,
    covariates: Sequence[str] = (),
    takes_zeros: bool = False,
    takes_gaps: bool = False,
    max_parts: int = MAX_PARTS,
    fitted: Table | None = None,
) -> Table:
    """Check the data, choose the parts, and settle what zeros and gaps mean.

    ``covariates`` are the columns that a formula uses. ``takes_zeros`` says that the model takes a
    plain zero as a measured proportion, and ``takes_gaps`` that it has a likelihood for censored,
    absent and missing cells. ``fitted`` is the table that new rows are to be read like. The other
    arguments are the user's, as ``docs/guide/files.md`` describes.
    """
    rules = ZeroRules(zeros, detection_limit, takes_zeros, takes_gaps, fitted)
    _check_rules(rules, kind)
    if isinstance(data, Table):
        if data.kind != kind:
            raise DataError(f"This model takes {kind}, but the table holds {data.kind}.")
        if kind != "counts":
            check_model_takes(data, rules)
        return data

    notes: list[str] = []
    covariates = list(dict.fromkeys(covariates))
    sides = split_sides(data, parts) if kind == "pairs" else (data,)
    named = [*_listed(parts), *covariates]
    sources = _open_sides(sides, transpose, named, metadata, rank, notes, fitted is not None)
    used = find_columns(covariates, sources[0].all_columns, "The formula")

    tables, taken = [], set()
    for side, source in enumerate(sources):
        own_parts, own_rest = (
            given[side] if kind == "pairs" and is_two_lists(given) else given
            for given in (parts, rest)
        )
        by_side = kind == "pairs" and isinstance(total, tuple) and len(total) == 2
        own_total = total[side] if by_side else total
        request = Request(
            own_parts,
            own_rest,
            largest,
            own_total,
            used,
            kind == "counts",
            max_parts,
            min_prevalence,
        )
        if fitted is not None:
            request = as_fitted(request, source, fitted.reading)
        source = _named_by(request.parts, source)
        choice = choose_parts(source, request, notes)
        taken |= {*choice.named, *choice.pooled}
        if source.facts.has_blank_rows and kind != "pairs":
            source, choice = _without_blank_rows(source, choice, notes)
            sources[0] = source
        if kind == "counts":
            tables.append(whole_counts(choice, source.frame.index, notes))
        else:
            tables.append(close_proportions(choice, source.frame, rules, notes))
        values, hidden = choice.sums()
        _warn_of_odd_totals(values, hidden, source.frame.index)
        _warn_of_summary_rows(values, source.frame.index)

    held = None
    if used:
        columns = pd.DataFrame({name: column_of(sources[0], name) for name in used})
        held = _covariates(columns, used).set_axis(covariates, axis=1)
    rank = rank if rank is None or isinstance(rank, str) else int(rank)
    reading = {"zeros": zeros, "rank": rank, **how_chosen(choice, request)}
    table = replace(tables[0], reading={**tables[0].reading, **reading})
    if kind == "pairs":
        table = join_sides(table, tables[1], not any(source.is_array for source in sources), notes)
        table = replace(table, reading={"zeros": zeros})
    notes = list(dict.fromkeys(notes))
    for note in notes:
        warn(note, DataNotice)
    others = _other_columns(sources[0], taken)
    if fitted is None:
        warn_of_copies(table.values.reshape(table.n_rows, -1), sources[0], others)
    return replace(table, covariates=held, others=others, notes=tuple(notes))


def _other_columns(source: Source, parts: set[str]) -> pd.DataFrame:
    """The metadata's columns come first, since a feature table may leave thousands unused."""
    columns: dict[str, Any] = {}
    for frame in (*source.metadata, source.frame):
        for name in (name for name in frame.columns if name not in parts):
            if len(columns) < _MAX_OTHERS and name not in columns:
                columns[name] = frame[name].array.copy()
    return pd.DataFrame(columns, source.frame.index)


def _check_rules(rules: ZeroRules, kind: Kind) -> None:
    if kind == "counts" and (rules.zeros is not None or rules.detection_limit is not None):
        raise DataError(
            "A count model takes zeros as they are. Leave out zeros and detection_limit, "
            "or use a model for proportions."
        )
    if rules.zeros is not None and not (isinstance(rules.zeros, str) and rules.zeros in ZEROS):
        raise DataError(f'zeros={rules.zeros!r} is unknown. Use "censored", "absent" or "replace".')


def _open_sides(
    sides: Sequence[Any],
    transpose: bool,
    named: list[object],
    metadata: Any,
    rank: str | int | None,
    notes: list[str],
    are_new: bool,
) -> list[Source]:
    """The table, or each side of a pair, with its metadata joined and its taxa summed."""
    tables = read_metadata(metadata)
    sources: list[Source] = []
    for side in sides:
        if sources and side is sides[0]:
            return sources * 2
        source = open_source(side, transpose, named, rank is not None, notes)
        source, about_samples = with_lineages(source, tables)
        if not sources:
            source = with_covariates(source, about_samples, notes, are_new)
        elif len(source.frame) == len(sources[0].frame):
            source = replace(source, metadata=sources[0].metadata)
        sources.append(source if rank is None else sum_to_rank(source, rank, notes))
    return sources


def _listed(parts: Any) -> list[object]:
    """The names in ``parts``, however they are nested."""
    if isinstance(parts, list | tuple | set | pd.Index | np.ndarray):
        return [name for each in parts for name in _listed(each)]
    return [] if parts is None else [parts]


def _without_blank_rows(source: Source, choice: Choice, notes: list[str]) -> tuple[Source, Choice]:
    """A database's export lists every sample, whether or not these parts were measured in it."""
    blank = np.logical_and.reduce([np.isnan(block.values).all(1) for block in choice.blocks()])
    if blank.all() or not blank.any():
        return source, choice
    notes.append(
        f"Left out {counted(int(blank.sum()), 'row')} in which none of the parts was measured: "
        f"{rows_named(source.frame.index, blank)}."
    )
    return source.take(~blank), replace(choice, amounts=choice.amounts.take(~blank))


def _named_by(parts: Any, source: Source) -> Source:
    """An array has no names of its own, so a full list of new ones names its columns."""
    width = source.frame.shape[1]
    if not source.is_array or not isinstance(parts, list | tuple | pd.Index) or len(parts) != width:
        return source
    own = default_names(width)
    if all(isinstance(name, str) and name not in own for name in parts):
        return replace(source, frame=source.frame.set_axis(list(parts), axis=1))
    return source


def _covariates(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    frame = without_arrow_labels(frame[columns])
    for name in columns:
        column = frame[name]
        unusable = column.isna().to_numpy() | column.isin([np.inf, -np.inf]).to_numpy()
        if unusable.any():
            raise DataError(
                f"The covariate {name!r} is empty or infinite in "
                f"{rows_named(frame.index, unusable)}. Fill in or remove those rows."
            )
        if column.dtype == object:
            is_text = column.map(lambda cell: isinstance(cell, str)).to_numpy(bool)
            if is_text.any() and not is_text.all():
                raise DataError(
                    f"The covariate {name!r} mixes numbers with text, such as "
                    f"{column[is_text].iloc[0]!r} in {rows_named(frame.index, is_text)}. "
                    "Correct those cells, or make the whole column text."
                )
    return frame.infer_objects()


def _warn_of_summary_rows(values: np.ndarray, rows: pd.Index) -> None:
    if (sums := summary_rows(values)).any():
        warn(
            f"The parts of {rows_named(rows, sums)} are the sums of other rows. "
            "They were used as observations; if they are totals, remove them.",
            DataWarning,
        )


def _warn_of_odd_totals(values: np.ndarray, hidden: np.ndarray, rows: pd.Index) -> None:
    totals = values.sum(1)
    known = np.flatnonzero((totals > 0) & ~hidden)
    odd = known[odd_totals(totals[known])]
    if len(odd):
        named = listing((f"{row_name(rows, i)} has {totals[i]:.6g}" for i in odd[:10]), 10)
        warn(
            f"Most rows add up to {np.median(totals[known]):.6g}, but {counted(len(odd), 'row')} "
            f"cannot be rounded to that: {named}{', ...' if len(odd) > 10 else ''}. They were "
            "used as they are; check them for a typing error, a missing part or another "
            "unit.",
            DataWarning,
        )
