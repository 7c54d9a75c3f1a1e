"""Which columns of a table are the parts, and which are pooled into the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_simplex._common.remedies import argument, joined
from pymc_simplex._common.wording import listing, quoted, short
from pymc_simplex.errors import DataError, DataWarning, warn
from pymc_simplex.reading.long import check_not_long
from pymc_simplex.reading.source import Source
from pymc_simplex.reading.text.amounts import Amounts, check_amounts, read_amounts
from pymc_simplex.reading.text.ranges import find_ranges, written
from pymc_simplex.reading.text.units import HOURS, Unit, one_unit, units_of
from pymc_simplex.reading.totals import constant_total, last_digit
from pymc_simplex.registry import MOST_PARTS, SPREAD_PER_PART
from pymc_simplex.tables.columns.choice import REST, Choice
from pymc_simplex.tables.columns.exclusions import signed_columns
from pymc_simplex.tables.columns.pooling import keep_largest, keep_prevalent
from pymc_simplex.tables.columns.ranks import check_not_nested
from pymc_simplex.tables.columns.remainder import likely_total, remainder, row_totals, total_column
from pymc_simplex.tables.columns.survey import Survey, survey
from pymc_simplex.tables.relations.sample import Sample
from pymc_simplex.tables.relations.sums import find_sums
from pymc_simplex.tables.request import Request

MAX_PARTS = 500
_MAX_CHECKED_FOR_SUMS = 300
MAX_PARTS_OF_WIDE_MODELS = 2000


def choose_parts(
    source: Source, request: Request, notes: list[str], are_new: bool = False
) -> Choice:
    """Settle the parts and the rest, and check their cells. Notices are added to ``notes``."""
    choice = _columns_taken(source, request)
    chosen = choice.named + choice.pooled
    for block in choice.amounts.blocks(chosen):
        check_amounts(block, source.frame)
    check_not_nested(source, choice.amounts, chosen)
    choice = _in_one_unit(choice, notes)
    is_surveyed = request.parts is None and not (
        request.lists_rest or source.is_array or source.facts.parts
    )
    if not (are_new or is_surveyed):
        _check_no_sums(choice)
    if request.min_prevalence is not None:
        choice = keep_prevalent(choice, request.min_prevalence, notes)
    if request.largest is not None:
        choice = keep_largest(choice, request.largest, notes)
    if request.total is not None and choice.named:
        choice = _with_remainder(choice, source, request, notes)
    _check_parts(choice.parts, source, _left_out(choice))
    return choice


def _columns_taken(source: Source, request: Request) -> Choice:
    columns = source.frame.columns.tolist()
    named = [] if request.parts is None else find_ranges(request.parts, columns, "parts")
    pooled = find_ranges(request.rest, columns, "rest") if request.lists_rest else []
    _check_request(source, request, named, pooled)
    if request.parts is not None and not request.pools_others:
        amounts = _amounts(source, request, named + pooled)
        return Choice(amounts, named, pooled, units=_units(amounts, source))
    if request.parts is None and not source.facts.parts:
        check_not_long(source, request.covariates)
    found = surveyed(source, request, named + pooled)
    assert found.survey is not None
    given = {*named, *pooled}
    others = [name for name in found.survey.parts if name not in given]
    if (
        request.parts is not None
        and not others
        and (found.survey.refusal or request.largest is None)
    ):
        raise _nothing_to_pool(found, named)
    if found.survey.refusal:
        raise _refusal(found.survey, source, request, given)
    if request.parts is None:
        note = f"Took as parts: {quoted(others, 30)}.{_left_out(found)}"
        return replace(found, named=others, pooled=pooled, notes=() if source.is_array else (note,))
    note = f"Pooled into {REST!r}: {quoted(others, 30)}.{_left_out(found)}"
    return replace(found, named=named, pooled=others, notes=(note,) if others else ())


def _check_request(source: Source, request: Request, named: list[str], pooled: list[str]) -> None:
    total = total_column(request.total, source)
    _check_disjoint({"parts": named, "rest": pooled, "the formula": request.covariates})
    _check_disjoint({"parts": named, "total": [total] if total else []})
    if pooled and request.total is not None:
        raise DataError(
            "With "
            + argument(total=...)
            + ", the rest is all that the parts lack of it. Leave out the list in "
            + argument(rest=...)
            + "."
        )
    keeps_all = request.largest is None and request.min_prevalence is None
    if request.pools_others and request.parts is None and keeps_all:
        raise DataError(
            argument(rest=True)
            + " pools the parts that are not named, but none is named. Pass "
            + argument(parts=[...])
            + " or "
            + argument(largest=...)
            + " as well, or the total that the rest makes up as "
            + argument(total=...)
            + "."
        )


def surveyed(source: Source, request: Request, given: list[str]) -> Choice:
    """All the columns that could be parts, with their survey. None of them is named yet."""
    reserved = {*request.covariates, total_column(request.total, source)}
    names = [name for name in source.frame.columns if name not in reserved]
    amounts = _amounts(source, request, names)
    units = _units(amounts, source)
    found = survey(amounts, source, units, given)
    if request.total is not None and not (found.evidence or found.caution):
        found = replace(found, caution="a total does not show which columns are parts of it")
    return Choice(amounts, [], [], units=units, survey=found)


def _amounts(source: Source, request: Request, names: list[str]) -> Amounts:
    amounts = read_amounts(source.frame, names)
    if request.negative != "limit":
        return amounts
    # A longitude's sign is no code, but the user may name any column as a part.
    signed = (
        []
        if request.parts is not None and not request.pools_others
        else signed_columns(amounts, names)
    )
    return amounts.with_negatives_as_limits(signed)


def _units(amounts: Amounts, source: Source) -> dict[str, Unit]:
    return units_of(amounts.names, source.facts.units) | dict.fromkeys(amounts.durations, HOURS)


def _left_out(choice: Choice) -> str:
    reasons = {} if choice.survey is None else choice.survey.reasons
    listed = [
        f"{short(name)} ({reasons[name]})" for name in choice.amounts.names if name in reasons
    ]
    return f" Left out: {listing(listed, 30)}." if listed else ""


def _nothing_to_pool(found: Choice, named: list[str]) -> DataError:
    total = likely_total(found.amounts, named)
    remedy = (
        "give that as " + argument(total=...) if total is None else "pass " + argument(total=total)
    )
    return DataError(
        argument(rest=True)
        + f" finds no other part to pool.{_left_out(found)} If the parts are shares of a known "
        "whole, "
        + remedy
        + ", and the rest is what they lack of it. Otherwise leave out rest, or list its columns."
    )


def _refusal(found: Survey, source: Source, request: Request, given: set[str]) -> DataError:
    """It suggests only readings that are confirmed."""
    name = "parts" if request.parts is None else "rest"
    columns = source.frame.columns.tolist()
    offers = []
    for offer in found.offers:
        others = [each for each in offer.parts if each not in given]
        if len(others) >= (2 if name == "parts" else 1) and not (
            offer.arguments and name == "rest"
        ):
            arguments = {name: written(others, columns), **offer.arguments}
            offers.append(argument(**arguments) + f" {offer.what}".rstrip())
    if offers:
        return DataError(
            f"{found.refusal} Pass "
            + joined(", or ", offers)
            + ", or name the columns that you mean."
        )
    return DataError(
        f"{found.refusal} "
        + source.inspect_call
        + " shows each column. Name those that you mean in "
        + argument(**{name: [...]})
        + "."
    )


def _check_no_sums(choice: Choice) -> None:
    """The numbers can refute even the columns that a user or a format names."""
    chosen = choice.named + choice.pooled
    if len(chosen) < 3 or len(chosen) > _MAX_CHECKED_FOR_SUMS:
        return
    sums = find_sums(Sample.of(choice.amounts, chosen, {}))
    if not sums:
        return
    name, terms = next(iter(sums.items()))
    more = f" So are {quoted(list(sums)[1:], 6)} of others." if len(sums) > 1 else ""
    raise DataError(
        f"{short(name)} is the sum of {quoted(terms, 6)}, so it would count them twice.{more} "
        "Leave the sums or their terms out of " + argument(parts=[...]) + "."
    )


def _in_one_unit(choice: Choice, notes: list[str]) -> Choice:
    chosen = choice.named + choice.pooled
    factors = one_unit(chosen, choice.units, notes)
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
    _check_parts((*choice.named, REST), source, "")
    units = {choice.units[n] for n in choice.named + choice.pooled if n in choice.units}
    unit = max(units, key=lambda unit: unit.size, default=None)
    name = total_column(request.total, source)
    if name and unit and (own := units_of([name], source.facts.units).get(name)):
        totals = totals * (own.size / unit.size if own.dimension == unit.dimension else 1)
    parts = choice.amounts.select(choice.named)
    are_counts = request.wants_counts
    if are_counts is None:
        are_counts = last_digit(parts.values) == 1 and np.median(totals) != 100
    rest = remainder(parts, totals, rows, bool(are_counts))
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


def _check_parts(parts: Sequence[str], source: Source, left_out: str) -> None:
    if len(parts) < 2:
        found = f"only {parts[0]!r}" if parts else "none"
        raise DataError(
            f"A composition needs at least two parts, but there is {found}.{left_out} Name "
            "them with "
            + argument(parts=[...])
            + ", and add "
            + argument(rest=True)
            + " to pool the others. "
            + source.inspect_call
            + " shows each column, and whether the samples lie in rows or in columns."
        )
    if parts.count(REST) > 1:
        raise DataError(
            f"A part is already called {REST!r}, the name of the pooled part. "
            "Rename that column, or pool it too."
        )


def check_count(parts: Sequence[str], most: int) -> None:
    if len(parts) > most:
        models = " and ".join(map(repr, SPREAD_PER_PART.values()))
        wide = f" The models {models} take {MOST_PARTS:,}."
        raise DataError(
            f"There are {len(parts):,} parts, and at most {most:,} can be fitted. Keep the "
            "largest, as with "
            + argument(largest=30)
            + f" (up to {most - 1}), name some with "
            + argument(parts=[...])
            + ", sum taxa with "
            + argument(rank=...)
            + ", or pass "
            + argument(transpose=True)
            + f" if the samples are in columns.{wide if most < len(parts) <= MOST_PARTS else ''}"
        )
