"""A smooth term with all that it has learnt from the fitted rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymc_simplex.errors import DataError
from pymc_simplex.formulas.dates import YEAR, as_dates
from pymc_simplex.formulas.groups import Grouping
from pymc_simplex.formulas.layout import Layout, lay_out
from pymc_simplex.formulas.smooths.stated import SPLINE, StatedSmooth
from pymc_simplex.formulas.smooths.thin_plate import ThinPlate
from pymc_simplex.formulas.syntax import Node
from pymc_simplex.formulas.terms import GroupTerms, Term
from pymc_simplex.tables.covariates import holds_numbers

MAX_COEFFICIENTS = 1500
MAX_TIMES = 5000
_FUNCTIONS = {1: 30, 2: 100}  # By the number of axes.
_LEAST_FUNCTIONS = 4
_SHARED_FUNCTIONS = 300  # What the levels of ``by`` divide among them by default.


@dataclass(frozen=True, eq=False)
class Smooth:
    """``axes`` gives the numbers that it varies along. Each level of ``by`` has its own curve.

    Only a spline has a ``spline``. With ``has_own_trends``, each level's straight lines are
    penalised functions of it too, since no other term gives them.
    """

    kind: str
    name: str
    axes: Layout
    by: Grouping | None = None
    spline: ThinPlate | None = None
    has_own_trends: bool = False

    @property
    def n_curves(self) -> int:
        return 1 if self.by is None else len(self.by.levels)

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that it reads."""
        return (*self.axes.needs, *(self.by.columns if self.by else ()))

    @classmethod
    def learnt(cls, stated: StatedSmooth, rows: pd.DataFrame, groups: Collection[str]) -> "Smooth":
        nodes = _in_numbers(stated, rows)
        axes = lay_out([(node,) for node in nodes], rows)
        if any(factor.levels is not None or len(factor.labels) > 1 for factor in axes.factors):
            raise DataError(
                f"The term {stated.name!r} needs a number or a date for each row. Dates as text "
                "must have the form 2024-03-01; read others with pd.to_datetime. For a category, "
                'write "(1 | column)".'
            )
        by = None if stated.by is None else Grouping.learnt(GroupTerms((stated.by,), ((),)), rows)
        smooth = cls(stated.kind, stated.name, axes, by)
        points = axes.matrix(rows)
        if not np.isfinite(points).all():
            raise DataError(
                f"The term {stated.name!r} is not a finite number in every row. Change the "
                "transform or those rows."
            )
        if stated.kind != SPLINE:
            _check_times(smooth, points, np.zeros(len(rows)) if by is None else by.codes(rows))
            return smooth
        period = _period(stated, points, is_date=nodes != stated.axes)
        spline = _spline(stated, points, period, smooth.n_curves)
        return replace(
            smooth, spline=spline, has_own_trends=stated.has_trend and stated.by in groups
        )


def with_implied_terms(
    terms: Sequence[Term],
    smooths: Sequence[StatedSmooth],
    rows: pd.DataFrame,
    groups: Collection[str],
) -> list[Term]:
    """With what the smooths leave to ordinary terms: straight lines, and the levels' means."""
    found = list(terms)
    # Crossed with a category, a line through a distant zero would all but repeat the levels' means.
    crossed = {
        node
        for each in smooths
        if each.has_trend and each.by is not None and each.by not in groups
        for node in _in_numbers(each, rows)
        if (node,) not in terms
    }
    for stated in smooths:
        axes = _in_numbers(stated, rows) if stated.has_trend else ()
        lines = [(centred(node) if node in crossed else node,) for node in axes]
        found += lines
        if stated.by is not None and stated.needs_level_means and stated.by not in groups:
            factor = _as_category(stated.by, terms, rows)
            found += [(factor,), *((*line, factor) for line in lines)]
    return list({frozenset(term): term for term in found}.values())


def centred(node: Node) -> Node:
    return Node("call", "center", (node,))


def dated_columns(expressions: Sequence[Node]) -> set[str]:
    """The columns that these expressions take as dates."""
    calls = (node for each in expressions for node in each.walk() if node.kind == "call")
    return {x.value for call in calls if call.value == "years" for x in call.args if not x.args}


def _in_numbers(stated: StatedSmooth, rows: pd.DataFrame) -> tuple[Node, ...]:
    def is_time(node: Node) -> bool:
        if node.kind != "column":
            return False
        return rows[node.value].dtype.kind == "m" or as_dates(rows[node.value]) is not None

    return tuple(Node("call", "years", (x,)) if is_time(x) else x for x in stated.axes)


def _as_category(name: str, terms: Sequence[Term], rows: pd.DataFrame) -> Node:
    """As the formula spells it, if it does."""
    column = Node("column", name)
    for node in (node for term in terms for node in term if node.columns == (name,)):
        if node.kind == "call" and node.value in ("C", "S", "T"):
            return node
    is_plain = not holds_numbers(rows[name]) or rows[name].nunique() == 2
    return column if is_plain else Node("call", "C", (column,))


def _period(stated: StatedSmooth, points: np.ndarray, is_date: bool) -> float | None:
    period = stated.period
    of_dates = "With dates, give it in years, as period=1, or as a duration, as period='7D'."
    if isinstance(period, str):
        try:
            period = pd.Timedelta(period) / YEAR if is_date else 0.0
        except ValueError:
            period = 0.0
        if not period > 0:
            raise DataError(f"The period of {stated.name!r} must be a number. {of_dates}")
    if period is not None and is_date and period > max(np.ptp(points), 1):
        raise DataError(f"The period of {stated.name!r} is longer than the data. {of_dates}")
    return period


def _spline(
    stated: StatedSmooth, points: np.ndarray, period: float | None, n_curves: int
) -> ThinPlate:
    shared = max(_SHARED_FUNCTIONS // n_curves, _LEAST_FUNCTIONS)
    size = stated.k or min(_FUNCTIONS[points.shape[1]], shared)
    spline = ThinPlate.learnt(points, size, period)
    if not spline.size:
        raise DataError(
            f"The term {stated.name!r} has too few distinct values to bend. Write its covariates "
            "as plain terms."
        )
    if n_curves * spline.size > MAX_COEFFICIENTS:
        raise DataError(
            f"The term {stated.name!r} has {n_curves:,} curves of {spline.size} functions, and the "
            f"limit is {MAX_COEFFICIENTS:,} in all. Lower k=, or use rw with by=."
        )
    return spline


def _check_times(smooth: Smooth, times: np.ndarray, series: np.ndarray) -> None:
    count = len(np.unique(np.column_stack([series, times]), axis=0))
    if count == smooth.n_curves:
        raise DataError(
            f"The term {smooth.name!r} has no series with two different times, so it takes no "
            "step. Remove it from the formula."
        )
    if count > MAX_TIMES:
        raise DataError(
            f"The term {smooth.name!r} has {count:,} distinct times over all its series, and the "
            f"limit is {MAX_TIMES:,}. Round the times, or use s in its place."
        )
