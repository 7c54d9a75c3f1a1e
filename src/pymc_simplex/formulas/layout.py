"""What each column of a design is, with all that is needed to work it out for new rows."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import listing
from pymc_simplex.errors import DataError
from pymc_simplex.formulas import contrasts
from pymc_simplex.formulas.expressions import Categories, Coding, evaluate, is_numeric
from pymc_simplex.formulas.levels import ordered_levels, positions
from pymc_simplex.formulas.syntax import Node, spelled
from pymc_simplex.formulas.terms import Term
from pymc_simplex.formulas.transforms import MAX_COLUMNS

Column = tuple[tuple[int, int], ...]
"""The factors whose product is a column, by position, each with one of its own columns."""


@dataclass(frozen=True)
class Factor:
    """One expression of a formula, which gives numbers or else has ``levels``.

    A category has a column for each level. Under treatment coding that is the level's indicator.
    Under sum coding it is that less the ``omitted`` level's, whose own column holds ones.
    """

    name: str
    expression: Node
    labels: tuple[str, ...]
    levels: tuple[Any, ...] | None = None
    omitted: int = 0
    sums: bool = False

    def label(self, j: int) -> str:
        if self.levels is None and len(self.labels) == 1:
            return self.name
        return f"{self.name}[{'mean' if self.sums and j == self.omitted else self.labels[j]}]"

    def kept(self, full: bool) -> list[int]:
        """The columns that it gives a term, in order: all if ``full``, or else all but one."""
        every = list(range(len(self.labels)))
        others = [j for j in every if j != self.omitted]
        if not full:
            return others
        return [self.omitted, *others] if self.sums else every

    def values(self, rows: pd.DataFrame, own_dtypes: bool) -> np.ndarray:
        """Numbers as (rows, columns), or each row's position among the levels."""
        _, values = _evaluated(self.expression, self.name, rows, own_dtypes)
        if self.levels is None:
            numbers = np.asarray(values).reshape(len(rows), len(self.labels))
            return numbers if own_dtypes and numbers.dtype != object else numbers.astype(float)
        cells = values.values if isinstance(values, Categories) else pd.Series(values)
        codes = positions(cells, self.levels)
        if (codes < 0).any():
            raise DataError(
                f"The term {self.name!r} has levels that the fitted data lack: "
                f"{listing(map(repr, cells[codes < 0].unique().tolist()), 5)}. "
                f"Use its levels: {listing(map(repr, self.levels))}."
            )
        return codes

    def column(self, values: np.ndarray, j: int) -> np.ndarray:
        if self.levels is None:
            return values[:, j]
        if not self.sums:
            return (values == j).astype(int)
        if j == self.omitted:
            return np.ones(len(values), int)
        return (values == j).astype(int) - (values == self.omitted)


@dataclass(frozen=True)
class Layout:
    """A design, less its rows.

    Attributes
    ----------
    factors, columns
        The design matrix, other than the intercept.
    misread
        The design comes from a fit saved in file format 1, and is not what its formula and
        covariates give in a new fit. It keeps the columns' own types and each spelling of a level,
        as that fit did.
    """

    factors: tuple[Factor, ...]
    columns: tuple[Column, ...]
    misread: bool = False

    @property
    def labels(self) -> list[str]:
        return [":".join(self.factors[i].label(j) for i, j in column) for column in self.columns]

    @property
    def needs(self) -> tuple[str, ...]:
        """The covariates that it reads."""
        return tuple(dict.fromkeys(n for each in self.factors for n in each.expression.columns))

    def matrix(self, rows: pd.DataFrame) -> np.ndarray:
        values = [factor.values(rows, self.misread) for factor in self.factors]
        matrix = np.empty((len(rows), len(self.columns)))
        with np.errstate(all="ignore"):
            for k, column in enumerate(self.columns):
                first, *others = (self.factors[i].column(values[i], j) for i, j in column)
                matrix[:, k] = math.prod(others, start=first)
        return matrix

    def baselines(self) -> dict[str, str]:
        """For each column that contrasts categories with baselines, those baselines."""
        used: dict[tuple[int, ...], set[tuple[int, int]]] = defaultdict(set)
        for column in self.columns:
            used[tuple(i for i, _ in column)].update(column)
        found = {}
        for label, column in zip(self.labels, self.columns, strict=True):
            term = tuple(i for i, _ in column)
            omitted = [
                factor.labels[factor.omitted]
                for i, factor in ((i, self.factors[i]) for i in term)
                if factor.levels and not factor.sums and (i, factor.omitted) not in used[term]
            ]
            if omitted:
                found[label] = ", ".join(omitted)
        return found


def lay_out(terms: Sequence[Term], rows: pd.DataFrame) -> Layout:
    """Learn the terms' transforms, levels and contrasts from these rows.

    A boolean column is a category. Where one column of zeros and ones gives the same model, as it
    does unless it is crossed with a term that is left out, that keeps the plainer name.
    """
    plain = _lay_out(terms, rows)
    crossed = (node for term in terms if len(term) > 1 for node in term if node.kind == "column")
    booleans = {node.value for node in crossed if rows[node.value].dtype.kind == "b"}
    if not booleans:
        return plain
    full = _lay_out(terms, rows, booleans)
    return full if _rank(full, rows) > _rank(plain, rows) else plain


def _rank(layout: Layout, rows: pd.DataFrame) -> int:
    matrix = np.nan_to_num(layout.matrix(rows), posinf=0, neginf=0)
    return int(np.linalg.matrix_rank((matrix - matrix.mean(0)) / (matrix.std(0) + 1e-300)))


def _lay_out(terms: Sequence[Term], rows: pd.DataFrame, booleans: Collection[str] = ()) -> Layout:
    nodes = list(dict.fromkeys(node for term in terms for node in term))
    names = Counter(["Intercept", *map(spelled, nodes)])
    factors: list[Factor] = []
    for node in nodes:
        name = spelled(node)
        if names[name] > 1:
            name = f"`{name}`" if node.kind == "column" else spelled(node, exact=True)
        if node.kind == "column" and node.value in booleans:
            factors.append(Factor(name, node, ("False", "True"), (False, True)))
        else:
            factors.append(learn_factor(node, name, rows))
        if (node.kind, node.value) == ("call", "poly"):
            _check_degree(factors[-1], rows)
        _check_width(sum(len(each.kept(full=each.levels is None)) for each in factors))
    numbered = [tuple(map(nodes.index, term)) for term in terms]
    for term in numbered:
        # This bounds the subsets of a term's categories before they are listed.
        sizes = [max(len(factors[i].labels), 2) for i in term if factors[i].levels]
        _check_width(math.prod(sizes) - 1)
    categories = {i for i, factor in enumerate(factors) if factor.levels}
    blocks = [
        [[(i, j) for j in factors[i].kept(full)] for i, full in block]
        for block in contrasts.blocks(numbered, categories)
    ]
    _check_width(sum(math.prod(map(len, block)) for block in blocks))
    columns = tuple(column for block in blocks for column in product(*block))
    return Layout(tuple(factors), columns)


def learn_factor(node: Node, name: str, rows: pd.DataFrame, own_dtypes: bool = False) -> Factor:
    node, values = _evaluated(node, name, rows, own_dtypes)
    if not isinstance(values, Categories | pd.Series) and not np.ndim(values):
        raise DataError(f"The term {name!r} uses no column's values. Remove it from the formula.")
    if is_numeric(values):
        width = 1 if values.ndim == 1 else values.shape[1]
        return Factor(name, node, tuple(map(str, range(width))))
    if not isinstance(values, Categories):
        values = Categories(_checked_labels(values, name, node), Coding())
    distinct, coding = ordered_levels(values.values), values.coding
    levels = tuple(distinct)
    is_ordered = isinstance(distinct.dtype, pd.CategoricalDtype)
    labels = tuple(map(str, levels if is_ordered else np.asarray(distinct)))
    factor = Factor(name, node, labels, levels, len(levels) - 1 if coding.sums else 0, coding.sums)
    if coding.omitted is None:
        return factor
    omitted = -1 if np.ndim(coding.omitted) else positions(pd.Series([coding.omitted]), levels)[0]
    if omitted < 0:
        raise DataError(
            f"The term {name!r} names a level that the data lack. "
            f"Choose among: {listing(map(repr, levels))}."
        )
    return replace(factor, omitted=int(omitted))


def _checked_labels(values: pd.Series, name: str, node: Node) -> pd.Series:
    """Only text is a category without ``C()``: a date, say, may as well be meant as a trend."""
    if pd.api.types.infer_dtype(values) not in ("string", "categorical"):
        raise DataError(
            f"The term {name!r} is neither numbers nor text, but values such as "
            f"{values.iloc[0]!r}. For a category write C({spelled(node, exact=True)}). For a "
            f"trend in dates, write years({spelled(node, exact=True)}), or s in place of years."
        )
    return values


def _evaluated(node: Node, name: str, rows: pd.DataFrame, own_dtypes: bool) -> tuple[Node, Any]:
    try:
        with np.errstate(all="ignore"):
            return evaluate(node, rows, own_dtypes)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise DataError(
            f"The term {name!r} cannot be worked on these data: {str(error).rstrip('.')}. "
            "Check its arguments, and the types of its columns."
        ) from None


def _check_degree(factor: Factor, rows: pd.DataFrame) -> None:
    """A higher degree gives columns of rounding errors, which no test of collinearity finds."""
    degree, linear = len(factor.labels), factor.values(rows, own_dtypes=False)[:, 0]
    if np.isfinite(linear).all() and len(np.unique(linear)) <= degree:
        raise DataError(
            f"The term {factor.name!r} needs more than {degree} distinct values. Lower the degree."
        )


def _check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"The formula makes at least {count:,} columns, and the limit is {MAX_COLUMNS}. Use "
            'fewer terms, or give a factor with many levels as a group: "(1 | column)".'
        )
