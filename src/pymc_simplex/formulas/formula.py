"""A formula as text: its terms, its groups and the columns that it needs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from pymc_simplex._common.remedies import message_of
from pymc_simplex.errors import DataError
from pymc_simplex.formulas.groups import Grouping
from pymc_simplex.formulas.layout import Layout
from pymc_simplex.formulas.smooths.learnt import Smooth
from pymc_simplex.formulas.smooths.stated import StatedSmooth
from pymc_simplex.formulas.syntax import EXAMPLE, backticks_hint, read, written
from pymc_simplex.formulas.terms import Expansion, GroupTerms, Term

MAX_LENGTH = 5000


@dataclass(frozen=True)
class Formula:
    text: str
    fixed: str  # The right-hand side, less the group terms and the smooths.
    fixed_columns: tuple[str, ...]  # The covariates that have an effect to ask about.
    group_columns: tuple[str, ...]  # The group factors' columns, and those of their slopes.
    terms: tuple[Term, ...] = ()
    groups: Mapping[str, GroupTerms] = field(default_factory=dict)
    concerns: tuple[str, ...] = ()
    smooths: tuple[StatedSmooth, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.fixed_columns + self.group_columns))


class SavedFormula(str):
    """A loaded fit's formula, which carries the design that it was fitted with.

    It is a text so that it goes wherever a model's options go: to refits, workers and files.
    """

    formula: Formula
    layout: Layout
    groups: Mapping[str, Grouping]
    smooths: tuple[Smooth, ...]

    @classmethod
    def of(
        cls,
        text: str,
        fixed: str,
        columns: Sequence[str],
        layout: Layout,
        groups: Mapping[str, Grouping],
        smooths: tuple[Smooth, ...] = (),
    ) -> "SavedFormula":
        saved = cls(text)
        without_groups = cls.of(fixed, fixed, columns, layout, {}) if groups or smooths else text
        factors = [*groups.values(), *(each.by for each in smooths if each.by is not None)]
        used = (name for each in factors for name in (*each.columns, *each.slopes.needs))
        saved.formula = Formula(text, without_groups, tuple(columns), tuple(dict.fromkeys(used)))
        saved.layout = layout
        saved.groups = groups
        saved.smooths = smooths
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
    apart = [*expansion.groups, *(node for node, _ in expansion.smooths)]
    for node in sorted(apart, key=lambda each: -each.start):
        fixed = f"{fixed[: node.start]}1{fixed[node.end :]}"
    fixed = fixed[start:].strip()
    smooths = tuple(dict(expansion.smooths).values())
    columns = list(read(fixed).columns)
    grouped = [name for group in expansion.groups for name in group.columns]
    for smooth in smooths:
        columns += smooth.columns
        if smooth.by is not None:
            is_fixed = smooth.needs_level_means and smooth.by not in expansion.varying
            (columns if is_fixed else grouped).append(smooth.by)
    return Formula(
        text,
        fixed,
        tuple(dict.fromkeys(columns)),
        tuple(dict.fromkeys(grouped)),
        expansion.terms,
        expansion.varying,
        tuple(expansion.concerns),
        smooths,
    )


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
        raise DataError(message_of(error) + hint) from None
