"""Which columns of a table are the parts, and which are pooled into the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_simplex.data.amounts import Amounts, check_amounts, read_amounts
from pymc_simplex.data.default_parts import default_parts
from pymc_simplex.data.names import find_columns
from pymc_simplex.data.source import Source
from pymc_simplex.data.wording import counted, quoted
from pymc_simplex.errors import DataError

REST = "rest"
MAX_PARTS = 500


@dataclass(frozen=True)
class Choice:
    """The amounts of the parts, followed by those of the ``n_pooled`` columns in the rest."""

    amounts: Amounts
    n_pooled: int

    @property
    def n_named(self) -> int:
        return len(self.amounts.names) - self.n_pooled

    @property
    def parts(self) -> tuple[str, ...]:
        return self.amounts.names[: self.n_named] + (REST,) * bool(self.n_pooled)


def choose_parts(
    source: Source,
    parts: Any,
    rest: Any,
    largest: int | None,
    covariates: Sequence[str],
    notes: list[str],
) -> Choice:
    """Settle the parts and the rest, and check their cells. Choices are added to ``notes``."""
    frame = source.frame
    columns = frame.columns.tolist()
    pool_others = isinstance(rest, bool | np.bool_) and bool(rest)
    listed_rest = rest is not None and not isinstance(rest, bool | np.bool_)
    named = [] if parts is None else find_columns(parts, columns, "parts")
    pooled = find_columns(rest, columns, "rest") if listed_rest else []
    _check_disjoint({"parts": named, "rest": pooled, "the formula": covariates})
    if pool_others and parts is None and largest is None:
        raise DataError(
            "rest=True pools the parts that are not named, but none is named. "
            "Pass parts=[...] or largest=k as well."
        )

    given = named + pooled
    if parts is None or pool_others:
        everything = read_amounts(frame, [name for name in columns if name not in covariates])
        defaults, left_out = list(everything.names), ""
        if not source.bare:
            argument = "parts" if parts is None else "rest"
            defaults, left_out = default_parts(everything, frame, given, argument)
        others = [name for name in defaults if name not in given]
        if parts is None:
            named = others
            if not source.bare:
                notes.append(f"Took as parts: {quoted(named, 30)}.{left_out}")
        elif others:
            pooled = others
            notes.append(f"Pooled into {REST!r}: {quoted(pooled, 30)}.{left_out}")
        elif largest is None:
            raise DataError(
                "rest=True finds no other part to pool. Leave it out, or, if the parts are shares "
                f"of a larger whole, add what remains of it as a column.{left_out}"
            )
        amounts = everything.select(named + pooled)
    else:
        amounts, left_out = read_amounts(frame, given), ""

    check_amounts(amounts, frame)
    choice = Choice(amounts, len(pooled))
    if largest is not None:
        choice = _keep_largest(choice, largest, notes)
    _check_parts(choice.parts, left_out)
    return choice


def _check_disjoint(groups: dict[str, Sequence[str]]) -> None:
    owner: dict[str, str] = {}
    for group, names in groups.items():
        for name in names:
            if owner.setdefault(name, group) != group:
                raise DataError(
                    f"Column {name!r} is named both in {owner[name]} and in {group}. "
                    "Remove it from one of them."
                )


def _check_parts(parts: Sequence[str], left_out: str) -> None:
    if len(parts) < 2:
        found = f"only {parts[0]!r}" if parts else "none"
        raise DataError(
            f"A composition needs at least two parts, but there is {found}.{left_out} "
            "Name them with parts=[...], add rest=True to pool the others, or pass "
            "transpose=True if the samples are in columns."
        )
    if len(parts) > MAX_PARTS:
        raise DataError(
            f"There are {len(parts):,} parts, and at most {MAX_PARTS} can be fitted. Keep the "
            f"largest with largest=k (up to {MAX_PARTS - 1}), name some with parts=[...], or pass "
            "transpose=True if the samples are in columns."
        )
    if parts.count(REST) > 1:
        raise DataError(
            f"A part is already called {REST!r}, the name of the pooled part. "
            "Rename that column, or pool it too."
        )


def _keep_largest(choice: Choice, largest: int, notes: list[str]) -> Choice:
    """Keep the parts with the largest mean share, in their own order, and pool the others."""
    if isinstance(largest, bool) or not isinstance(largest, int | np.integer) or largest < 1:
        raise DataError(f"largest={largest!r} must be a whole number of parts, 1 or more.")
    names = choice.amounts.names
    if largest >= choice.n_named:
        return choice
    values = np.nan_to_num(choice.amounts.values)
    sums = values.sum(1, keepdims=True)
    shares = (values / np.where(sums > 0, sums, 1)).sum(0)[: choice.n_named]
    shares[[name == REST for name in names[: choice.n_named]]] = -1
    kept = [names[j] for j in np.sort(np.argsort(-shares, kind="stable")[:largest])]
    pooled = [name for name in names if name not in kept]
    notes.append(
        f"Kept the {counted(largest, 'part')} with the largest mean share ({quoted(kept, 30)}), "
        f"and pooled {counted(len(pooled), 'other')} into {REST!r}."
    )
    return Choice(choice.amounts.select(kept + pooled), len(pooled))
