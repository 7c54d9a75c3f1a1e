"""Which columns of a table are the parts, and which are pooled into the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

from pymc_simplex.data.amounts import Amounts, check_amounts, read_amounts
from pymc_simplex.data.default_parts import Doubt, default_parts
from pymc_simplex.data.long import check_not_long
from pymc_simplex.data.ranges import find_ranges, written
from pymc_simplex.data.ranks import UNASSIGNED, check_not_nested
from pymc_simplex.data.remainder import likely_total, remainder, row_totals, total_column
from pymc_simplex.data.source import Source
from pymc_simplex.data.totals import constant_total
from pymc_simplex.data.units import HOURS, Unit, one_unit, units_of
from pymc_simplex.data.wording import counted, quoted
from pymc_simplex.errors import DataError, DataWarning, warn
from pymc_simplex.registry import MOST_PARTS, SIMPLEST, SPREAD_PER_PART

REST = "rest"
MAX_PARTS = 500
MAX_PARTS_OF_WIDE_MODELS = 2000


@dataclass(frozen=True)
class Request:
    """The user's arguments. The ``covariates`` are the columns that a formula uses."""

    parts: Any
    rest: Any
    largest: int | None
    total: Any
    covariates: Sequence[str]
    wants_counts: bool
    max_parts: int = MAX_PARTS
    min_prevalence: float | None = None


@dataclass(frozen=True)
class Choice:
    """The parts, in one unit.

    Attributes
    ----------
    amounts
        Holds the ``named`` parts and the columns that are ``pooled`` into the rest, among others.
        The remainder of a known total is a named part.
    factors
        What each converted column was multiplied by.
    units
        Each column's own unit, where it has one.
    """

    amounts: Amounts
    named: list[str]
    pooled: list[str]
    factors: dict[str, float] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)

    @property
    def parts(self) -> tuple[str, ...]:
        return (*self.named, *[REST] * bool(self.pooled))

    def blocks(self) -> Iterator[Amounts]:
        """The named parts, and then the pooled columns, a few at a time."""
        yield self.amounts.select(self.named)
        yield from self.amounts.blocks(self.pooled)

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of the parts, with the rest's, and which rows have a cell below a limit."""
        blocks = self.blocks()
        named = next(blocks)
        rest = np.zeros(len(named.values))
        hidden = named.below.any(1)
        for block in blocks:
            rest += block.values.sum(1)
            hidden |= block.below.any(1)
        return (np.column_stack([named.values, rest]) if self.pooled else named.values), hidden


def choose_parts(source: Source, request: Request, notes: list[str]) -> Choice:
    """Settle the parts and the rest, and check their cells. Choices are added to ``notes``."""
    frame = source.frame
    rest = request.rest
    columns = frame.columns.tolist()
    listed_rest = rest is not None and not isinstance(rest, bool | np.bool_)
    pool_others = not listed_rest and bool(rest) and request.total is None
    named = [] if request.parts is None else find_ranges(request.parts, columns, "parts")
    pooled = find_ranges(rest, columns, "rest") if listed_rest else []
    total = [name] if (name := total_column(request.total, source)) else []
    _check_disjoint({"parts": named, "rest": pooled, "the formula": request.covariates})
    _check_disjoint({"parts": named, "total": total})
    if pooled and request.total is not None:
        raise DataError(
            "With total=, the rest is all that the parts lack of it. Leave out the list in rest=."
        )
    keeps_all = request.largest is None and request.min_prevalence is None
    if pool_others and request.parts is None and keeps_all:
        raise DataError(
            "rest=True pools the parts that are not named, but none is named. "
            "Pass parts=[...] or largest=k as well, or the total that the rest makes up as total=."
        )

    given = named + pooled
    left_out = ""
    if request.parts is None or pool_others:
        if request.parts is None and not source.facts.parts:
            check_not_long(source, request.covariates)
        reserved = {*request.covariates, *total}
        amounts = read_amounts(frame, [name for name in columns if name not in reserved])
        units = _units(amounts, source)
        others, left_out = _other_parts(amounts, source, units, given, request)
        if request.parts is None:
            named = others
            if not source.is_array:
                notes.append(f"Took as parts: {quoted(named, 30)}.{left_out}")
        elif others:
            pooled = others
            notes.append(f"Pooled into {REST!r}: {quoted(pooled, 30)}.{left_out}")
    else:
        amounts = read_amounts(frame, given)
        units = _units(amounts, source)

    chosen = named + pooled
    for block in amounts.blocks(chosen):
        check_amounts(block, frame)
    check_not_nested(source, amounts, chosen)
    choice = _in_one_unit(Choice(amounts, named, pooled, units=units), request, notes)
    if request.min_prevalence is not None:
        choice = _keep_prevalent(choice, request.min_prevalence, notes)
    if request.largest is not None:
        choice = _keep_largest(choice, request.largest, notes)
    if request.total is not None and choice.named:
        choice = _with_remainder(choice, source, request, notes)
    _check_parts(choice.parts, left_out, request.max_parts)
    return choice


def how_chosen(choice: Choice, request: Request) -> dict[str, Any]:
    """What ``as_fitted`` needs, as plain values."""
    is_listed = request.rest is not None and not isinstance(request.rest, bool | np.bool_)
    total: Any = request.total if isinstance(request.total, str) else None
    if total is None and request.total is not None and np.ndim(request.total) == 0:
        total = float(request.total)
    all_others = not is_listed and (bool(request.rest) or request.parts is None)
    return {"pooled": choice.pooled, "all_others": all_others, "total": total}


def as_fitted(request: Request, source: Source, how: Mapping[str, Any]) -> Request:
    """The request that makes the rest of new rows as it was made for the fitted ones."""
    frame = source.frame
    named = [name for name in request.parts if name != REST]
    if len(named) == len(request.parts):
        return request
    if request.rest or request.total is not None:
        return replace(request, parts=named)
    pooled = how.get("pooled", [])
    has_pooled = any(name in frame for name in pooled if name != REST)
    if source.is_array:
        is_made = frame.shape[1] == len(request.parts) != len(named) + len(pooled)
    else:
        is_made = REST in frame and not has_pooled
    if is_made:  # As in simulated rows.
        return request
    if not pooled:
        if how.get("total") is None:
            raise DataError(
                f"The new rows have no column {REST!r}. Add it, or say how it is made, with rest= "
                "or total=."
            )
        return replace(request, parts=named, total=how["total"])
    numbers = set(frame.select_dtypes("number")) - {*named, *request.covariates}
    is_alike = numbers <= set(pooled) <= set(frame)
    # A new table may hold taxa that the fitted one lacked, and lack some that it held.
    return replace(request, parts=named, rest=(how["all_others"] and not is_alike) or pooled)


def _units(amounts: Amounts, source: Source) -> dict[str, Unit]:
    return units_of(amounts.names, source.facts.units) | dict.fromkeys(amounts.durations, HOURS)


def _other_parts(
    amounts: Amounts, source: Source, units: dict[str, Unit], given: list[str], request: Request
) -> tuple[list[str], str]:
    """The default parts that are not ``given``, and a sentence on the columns left out."""
    taken = list(amounts.names)
    left_out = ""
    question = ""
    if not source.is_array:
        try:
            taken, left_out = default_parts(amounts, source, units, given, request.wants_counts)
        except Doubt as doubt:
            taken = doubt.likely
            question = str(doubt)
    known = set(given)
    others = [name for name in taken if name not in known]
    if request.parts is not None and not others and (question or request.largest is None):
        total = likely_total(amounts, given)
        remedy = "give that as total=" if total is None else f"pass total={total!r}"
        raise DataError(
            f"rest=True finds no other part to pool.{left_out} {question}{' ' * bool(question)}If "
            f"the parts are shares of a known whole, {remedy}, and the rest is what they lack of "
            "it. Otherwise leave out rest, or list its columns."
        )
    if question:
        argument, least = ("parts", 2) if request.parts is None else ("rest", 1)
        listed = written(others, source.frame.columns.tolist()) if len(others) >= least else None
        remedy = f"Pass {argument}={listed}, or name" if listed else f"In {argument}=[...], name"
        raise DataError(f"{question} {remedy} the columns that you mean.")
    return others, left_out


def _in_one_unit(choice: Choice, request: Request, notes: list[str]) -> Choice:
    chosen = choice.named + choice.pooled
    factors = one_unit(chosen, choice.units, notes)
    if factors and request.wants_counts:
        raise DataError(
            f"A count model takes counts, but {quoted(factors)} and the other parts have different "
            f"units. Use a model for proportions, such as {SIMPLEST['proportions']!r}, which "
            "converts them."
        )
    if durations := [name for name in chosen if name in choice.amounts.durations]:
        notes.append(f"Read {quoted(durations)} as durations, in hours: 8:15 is 8.25.")
    unstated = [name for name in chosen if name not in choice.units]
    if 0 < len(unstated) < len(chosen):
        values = choice.sums()[0]
        if constant_total(values.sum(1)) is None:
            example = next(name for name in chosen if name in choice.units)
            warn(
                f"The part {example!r} is in {choice.units[example].text}, and no unit is stated "
                f"for {quoted(unstated)}, so they were taken to be in the same. If they are not, "
                "add their units to their names.",
                DataWarning,
            )
    return replace(choice, amounts=choice.amounts.scaled(factors), factors=factors)


def _with_remainder(choice: Choice, source: Source, request: Request, notes: list[str]) -> Choice:
    """The named parts and what they lack of the total, which includes any pooled columns."""
    rows = source.frame.index
    totals = row_totals(request.total, source)
    _check_parts((*choice.named, REST), "", request.max_parts)
    units = {choice.units[n] for n in choice.named + choice.pooled if n in choice.units}
    unit = max(units, key=lambda unit: unit.size, default=None)
    name = total_column(request.total, source)
    if name and unit and (own := units_of([name], source.facts.units).get(name)):
        totals = totals * (own.size / unit.size if own.dimension == unit.dimension else 1)
    parts = choice.amounts.select(choice.named)
    rest = remainder(parts, totals, rows, request.wants_counts)
    whole = f"{request.total:g}" if np.ndim(request.total) == 0 and not name else "each row's total"
    notes.append(
        f"{REST!r} is what the other parts lack of {repr(name) if name else whole}"
        f"{f', in {unit.text}' if unit else ''}."
    )
    amounts = parts.with_column(REST, rest)
    return replace(choice, amounts=amounts, named=list(amounts.names), pooled=[])


def _check_disjoint(groups: dict[str, Sequence[str]]) -> None:
    owner: dict[str, str] = {}
    for group, names in groups.items():
        for name in names:
            if owner.setdefault(name, group) != group:
                raise DataError(
                    f"Column {name!r} is named both in {owner[name]} and in {group}. "
                    "Remove it from one of them."
                )


def _check_parts(parts: Sequence[str], left_out: str, most: int) -> None:
    if len(parts) < 2:
        found = f"only {parts[0]!r}" if parts else "none"
        raise DataError(
            f"A composition needs at least two parts, but there is {found}.{left_out} "
            "Name them with parts=[...], add rest=True to pool the others, or pass "
            "transpose=True if the samples are in columns."
        )
    if len(parts) > most:
        models = " and ".join(map(repr, SPREAD_PER_PART.values()))
        wide = f" The models {models} take {MOST_PARTS:,}."
        raise DataError(
            f"There are {len(parts):,} parts, and at most {most:,} can be fitted. Keep the "
            f"largest, as with largest=30 (up to {most - 1}), name some with parts=[...], sum "
            "taxa with rank=, or pass transpose=True if the samples are in columns."
            f"{wide if most < len(parts) <= MOST_PARTS else ''}"
        )
    if parts.count(REST) > 1:
        raise DataError(
            f"A part is already called {REST!r}, the name of the pooled part. "
            "Rename that column, or pool it too."
        )


def _keep_prevalent(choice: Choice, least: float, notes: list[str]) -> Choice:
    """Keep the parts that were found in at least this share of the rows, and pool the others."""
    if isinstance(least, bool) or not isinstance(least, Real) or not 0 <= least <= 1:
        raise DataError(f"min_prevalence={least!r} must be a share of the rows, such as 0.1.")
    names = choice.named
    found = np.concatenate([(each.values > 0).mean(0) for each in choice.amounts.blocks(names)])
    is_kept = found >= least - 1e-12
    if is_kept.all():
        return choice
    is_kept &= np.array(names) != REST  # That column is a pool already, and joins the new one.
    if not is_kept.any():
        raise DataError(
            f"No part was found in {least:.0%} of the rows: the commonest is in {found.max():.0%}. "
            "Lower min_prevalence."
        )
    kept = list(compress(names, is_kept))
    pooled = list(compress(names, ~is_kept))
    notes.append(
        f"Kept the {counted(len(kept), 'part')} found in at least {100 * least:g}% of the rows, "
        f"and pooled {counted(len(pooled), 'other')} into {REST!r}: {quoted(pooled)}."
    )
    return replace(choice, named=kept, pooled=[*pooled, *choice.pooled])


def _keep_largest(choice: Choice, largest: int, notes: list[str]) -> Choice:
    """Keep the parts with the largest mean share, in their own order, and pool the others."""
    if isinstance(largest, bool) or not isinstance(largest, int | np.integer) or largest < 1:
        raise DataError(f"largest={largest!r} must be a whole number of parts, 1 or more.")
    amounts = choice.amounts
    names = choice.named
    if largest >= len(names):
        return choice
    sums = sum(np.nansum(block.values, axis=1) for block in amounts.blocks(names + choice.pooled))
    divisors = np.where(sums > 0, sums, 1)[:, None]
    shares = np.concatenate([np.nansum(b.values / divisors, axis=0) for b in amounts.blocks(names)])
    # These two are pools already, and take no place from a real part.
    shares[[name in (REST, UNASSIGNED) for name in names]] = -1
    is_kept = np.zeros(len(names), bool)
    is_kept[np.argsort(-shares, kind="stable")[:largest]] = True
    kept = list(compress(names, is_kept))
    pooled = [*compress(names, ~is_kept), *choice.pooled]
    notes.append(
        f"Kept the {counted(largest, 'part')} with the largest mean share ({quoted(kept, 30)}), "
        f"and pooled {counted(len(pooled), 'other')} into {REST!r}."
    )
    return replace(choice, named=kept, pooled=pooled)
