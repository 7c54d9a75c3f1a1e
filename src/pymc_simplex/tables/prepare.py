"""From the user's data and arguments to a checked ``Table``, in one pass.

``choose`` opens the data and settles the parts, which no model has a say in. ``table_of`` then
reads the cells as one kind of model takes them, and reports on the reading.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, rows_named
from pymc_simplex.errors import DataError, DataNotice, DataWarning, warn
from pymc_simplex.reading.metadata import read_metadata, with_covariates, with_lineages
from pymc_simplex.reading.source import Source, open_source, without_codes
from pymc_simplex.reading.text.names import default_names, find_columns
from pymc_simplex.tables.arguments import as_code
from pymc_simplex.tables.cells.codes import warn_of_codes
from pymc_simplex.tables.cells.counts import whole_counts
from pymc_simplex.tables.cells.zeros import ZEROS, ZeroRules, check_model_takes, close_proportions
from pymc_simplex.tables.columns.choice import Choice
from pymc_simplex.tables.columns.new_columns import as_fitted, how_chosen
from pymc_simplex.tables.columns.parts import MAX_PARTS, check_count, choose_parts
from pymc_simplex.tables.columns.ranks import sum_to_rank
from pymc_simplex.tables.covariates import checked_covariates
from pymc_simplex.tables.guesses import guess_warning, support_of
from pymc_simplex.tables.odd_rows import warn_of_copies, warn_of_odd_rows
from pymc_simplex.tables.pairs import is_two_lists, join_sides, split_sides
from pymc_simplex.tables.request import Request
from pymc_simplex.tables.table import Kind, Table

_MAX_OTHERS = 300


@dataclass(frozen=True)
class Side:
    """One table and its parts. Pairs have two."""

    source: Source
    request: Request
    choice: Choice


@dataclass(frozen=True)
class Chosen:
    """``notes`` are the choices so far that call for a notice."""

    sides: tuple[Side, ...]
    request: Request
    notes: tuple[str, ...]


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
    join: str | None = None,
    missing: Any = None,
    negative: str | None = None,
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
    arguments are the user's, as ``docs/guide/files.md`` describes. ``data`` may also be the result
    of ``choose`` or of an earlier call, which is then not worked again.
    """
    rules = ZeroRules(zeros, detection_limit, takes_zeros, takes_gaps, fitted)
    _check_rules(rules, kind)
    if isinstance(data, Table):
        if data.kind != kind:
            raise DataError(f"This model takes {kind}, but the table holds {data.kind}.")
        check_count(data.parts, max_parts)
        if kind != "counts":
            check_model_takes(data, rules)
        return data
    if not isinstance(data, Chosen):
        request = Request(
            parts=parts,
            rest=rest,
            largest=largest,
            min_prevalence=min_prevalence,
            total=total,
            transpose=transpose,
            metadata=metadata,
            join=join,
            rank=rank,
            missing=missing,
            negative=negative,
            covariates=covariates,
            wants_counts=kind == "counts",
        )
        data = choose(data, request, kind == "pairs", fitted)
    return table_of(data, kind, rules, max_parts)


def choose(
    data: Any, request: Request, is_pair: bool = False, fitted: Table | None = None
) -> Chosen:
    notes: list[str] = []
    request = replace(request, covariates=list(dict.fromkeys(request.covariates)))
    given = split_sides(data, request.parts) if is_pair else (data,)
    sources = opened(given, request, notes, fitted is not None)
    used = find_columns(
        request.covariates, sources[0].all_columns, "The formula", sources[0].facts.hints
    )
    sides = []
    for place, source in enumerate(sources):
        own = replace(_of_side(request, place) if is_pair else request, covariates=used)
        if fitted is not None:
            own = as_fitted(own, source, fitted.reading)
        source = named_by(own.parts, source)
        side = Side(source, own, choose_parts(source, own, notes, fitted is not None))
        sides.append(side if is_pair else _without_blank_rows(side, notes))
    return Chosen(tuple(sides), request, tuple(notes))


def opened(
    given: Sequence[Any], request: Request, notes: list[str], are_new: bool = False
) -> list[Source]:
    """The table, or each side of a pair: upright, with its metadata joined and its taxa summed."""
    tables = read_metadata(request.metadata, request.codes)
    named = [*_listed(request.parts), *request.covariates]
    sources: list[Source] = []
    for side in given:
        if sources and side is given[0]:
            return sources * 2
        source = open_source(side, request.transpose, named, request.rank is not None, notes)
        source = without_codes(source, request.codes)
        source, about_samples = with_lineages(source, tables)
        if not sources or request.join:
            source = with_covariates(source, about_samples, notes, request.join, are_new)
        elif len(source.frame) == len(sources[0].frame):
            source = replace(source, metadata=sources[0].metadata)
        sources.append(source if request.rank is None else sum_to_rank(source, request.rank, notes))
    return sources


def table_of(chosen: Chosen, kind: Kind, rules: ZeroRules, max_parts: int) -> Table:
    notes = list(chosen.notes)
    tables = [_cells_read(side, kind, rules, max_parts, notes) for side in chosen.sides]
    first = chosen.sides[0]
    if kind == "pairs":
        are_labelled = not any(side.source.is_array for side in chosen.sides)
        table = replace(join_sides(tables[0], tables[1], are_labelled, notes), reading={})
    else:
        table = replace(
            tables[0], reading={**tables[0].reading, **how_chosen(first.choice, first.request)}
        )
    request = chosen.request
    reading = {"zeros": rules.zeros, "missing": request.codes or None, "negative": request.negative}
    arguments = as_code(first.source, request, rules, kind == "pairs")
    others = _other_columns(chosen.sides)
    table = replace(
        table,
        covariates=checked_covariates(first.source, first.request.covariates, request.covariates),
        others=others,
        reading={**table.reading, **reading, "arguments": arguments},
    )
    if rules.fitted is None:
        warn_of_copies(table.values.reshape(table.n_rows, -1), first.source, others)
    return _reported(table, chosen.sides, notes)


def _cells_read(
    side: Side, kind: Kind, rules: ZeroRules, max_parts: int, notes: list[str]
) -> Table:
    frame = side.source.frame
    check_count(side.choice.parts, max_parts)
    if kind == "counts":
        table = whole_counts(side.choice, frame, notes)
    else:
        table = close_proportions(side.choice, frame, rules, notes)
    warn_of_codes(side.choice)
    warn_of_odd_rows(*side.choice.sums(), frame.index)
    return table


def _reported(table: Table, sides: Sequence[Side], notes: list[str]) -> Table:
    """A confirmed reading is only recorded in the notes. A guess also gets a warning."""
    recorded = [note for side in sides for note in (*side.source.notes, *side.choice.notes)]
    notes = list(dict.fromkeys(notes))
    for note in notes:
        warn(note, DataNotice)
    guesses = []
    for side in sides:
        support = support_of(side.source, side.choice, side.request)
        if support.is_guess:
            guesses.append(guess_warning(side.source, side.choice, support))
            warn(guesses[-1], DataWarning)
    return replace(
        table,
        notes=tuple(dict.fromkeys(map(str, (*recorded, *notes)))),
        reading={**table.reading, "guesses": guesses},
    )


def _check_rules(rules: ZeroRules, kind: Kind) -> None:
    if kind == "counts" and (rules.zeros is not None or rules.detection_limit is not None):
        raise DataError(
            "A count model takes zeros as they are. Leave out zeros and detection_limit, "
            "or use a model for proportions."
        )
    if rules.zeros is not None and not (isinstance(rules.zeros, str) and rules.zeros in ZEROS):
        raise DataError(
            argument(zeros=rules.zeros) + ' is unknown. Use "censored", "absent" or "replace".'
        )


def _of_side(request: Request, place: int) -> Request:
    parts, rest = (x[place] if is_two_lists(x) else x for x in (request.parts, request.rest))
    is_by_side = isinstance(request.total, tuple) and len(request.total) == 2
    return replace(
        request, parts=parts, rest=rest, total=request.total[place] if is_by_side else request.total
    )


def _listed(parts: Any) -> list[object]:
    """The names in ``parts``, however they are nested."""
    if isinstance(parts, list | tuple | set | pd.Index | np.ndarray):
        return [name for each in parts for name in _listed(each)]
    return [] if parts is None else [parts]


def named_by(parts: Any, source: Source) -> Source:
    """An array has no names of its own, so a full list of new ones names its columns."""
    width = source.frame.shape[1]
    if not source.is_array or not isinstance(parts, list | tuple | pd.Index) or len(parts) != width:
        return source
    own = default_names(width)
    if all(isinstance(name, str) and name not in own for name in parts):
        return replace(source, frame=source.frame.set_axis(list(parts), axis=1))
    return source


def _without_blank_rows(side: Side, notes: list[str]) -> Side:
    """A file may list every sample, whether or not these parts were measured in it."""
    source, choice = side.source, side.choice
    if not (source.facts.path or source.facts.has_blank_rows):
        return side
    blank = np.logical_and.reduce([np.isnan(block.values).all(1) for block in choice.blocks()])
    if blank.all() or not blank.any():
        return side
    notes.append(
        f"Left out {counted(int(blank.sum()), 'row')} in which none of the parts was measured: "
        f"{rows_named(source.frame.index, blank)}."
    )
    return Side(
        source.take(~blank), side.request, replace(choice, amounts=choice.amounts.take(~blank))
    )


def _other_columns(sides: Sequence[Side]) -> pd.DataFrame:
    """The metadata's columns come first, since a feature table may leave thousands unused."""
    source = sides[0].source
    taken = {name for side in sides for name in (*side.choice.named, *side.choice.pooled)}
    columns: dict[str, Any] = {}
    for frame in (*(each.frame for each in source.metadata), source.frame):
        for name in (name for name in frame.columns if name not in taken):
            if len(columns) < _MAX_OTHERS and name not in columns:
                columns[name] = frame[name].array.copy()
    return pd.DataFrame(columns, source.frame.index)
