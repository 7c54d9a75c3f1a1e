"""A formula as text: its terms, its groups and the columns that it needs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from pymc_simplex.data.formulas.layout import Layout
from pymc_simplex.data.formulas.syntax import EXAMPLE, backticks_hint, read, written
from pymc_simplex.data.formulas.terms import Expansion, Term
from pymc_simplex.errors import DataError

MAX_LENGTH = 5000


@dataclass(frozen=True)
class Formula:
    text: str
    fixed: str  # The right-hand side, less the group intercepts.
    groups: tuple[str, ...]
    fixed_columns: tuple[str, ...]
    terms: tuple[Term, ...] = ()
    concerns: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.fixed_columns + self.groups))


class SavedFormula(str):
    """A loaded fit's formula, which carries the design that it was fitted with.

    It is a text so that it goes wherever a model's options go: to refits, workers and files.
    """

    formula: Formula
    layout: Layout

    @classmethod
    def of(cls, text: str, fixed: str, columns: Sequence[str], layout: Layout) -> "SavedFormula":
        saved, groups = cls(text), tuple(layout.groups)
        without_groups = (
            cls.of(fixed, fixed, columns, replace(layout, groups={})) if groups else text
        )
        saved.formula, saved.layout = Formula(text, without_groups, groups, tuple(columns)), layout
        return saved


def parse(text: str) -> Formula:
    if isinstance(text, SavedFormula):
        return text.formula
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise DataError(f"A formula is a text of at most {MAX_LENGTH} characters. {EXAMPLE}")
    head = re.match(r"((?:`[^`]*`|[^~`'\"])*)~", text)
    if head and head[1].strip():
        raise DataError(
            f"The formula {text!r} has a left-hand side, but the parts are the response. {EXAMPLE}"
        )
    start = head.end() if head else 0
    tree = read(text, start)
    expansion = Expansion(text, tree)
    fixed = text
    for group in reversed(expansion.groups):
        fixed = f"{fixed[: group.start]}1{fixed[group.end :]}"
    fixed = fixed[start:].strip()
    groups = tuple(dict.fromkeys(group.args[-1].value for group in expansion.groups))
    columns = read(fixed).columns
    return Formula(text, fixed, groups, columns, expansion.terms, tuple(expansion.concerns))


def columns_used(formulas: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for text in formulas for column in parse(text).columns))


@contextmanager
def backticks_offered(formulas: Sequence[str]) -> Iterator[None]:
    """Add to the error for an unknown column how a formula spells the one that may be meant."""
    try:
        yield
    except DataError as error:
        unknown = re.match(r"The formula names '(.+?)', but", str(error))
        if unknown is None:
            raise
        hint = ""
        if (close := re.search(r"Did you mean '(.+?)'\?", str(error))) and written(
            close[1]
        ) != close[1]:
            hint = f" In a formula, {close[1]!r} is written {written(close[1])}."
        for text in formulas:
            if place := re.search(rf"(?<![\w.]){re.escape(unknown[1])}(?![\w.])", text):
                hint = hint or backticks_hint(text, place.start())
        raise DataError(f"{error}{hint}") from None
