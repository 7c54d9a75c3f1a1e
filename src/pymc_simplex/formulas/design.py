"""A formula's design matrix, fixed on the data and reusable on new rows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import listing, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.formulas.dates import as_dates
from pymc_simplex.formulas.expressions import bent_columns
from pymc_simplex.formulas.formula import SavedFormula, parse
from pymc_simplex.formulas.groups import Grouping
from pymc_simplex.formulas.layout import Layout, lay_out
from pymc_simplex.formulas.levels import merged, ordered_levels, positions
from pymc_simplex.formulas.smooths.learnt import Smooth, dated_columns, with_implied_terms
from pymc_simplex.tables.covariates import holds_numbers, plain_columns

_TRUTHS = {"true": True, "false": False}


class Design:
    """The terms of a formula other than the intercept, and its grouping factors.

    Attributes
    ----------
    terms, centre, spread
        Each column's label, and its mean and standard deviation in the data.
    baselines
        For a column that contrasts a category with a baseline, that baseline.
    groups
        Each group factor, by its name.
    smooths
        The splines, random walks and autoregressions.
    covariates
        The fitted rows as the formula sees them: in plain types, with one spelling of each level.
    layout
        All that was learnt from those rows for the terms. A saved fit holds it, the
        ``groups`` and the ``smooths``.
    """

    def __init__(self, text: str, covariates: pd.DataFrame) -> None:
        self.formula = formula = parse(text)
        self._dated = _dated(text, covariates)
        self._given = self._checked(covariates, formula.columns)
        self.covariates = rows = plain_columns(self._given)
        if not (isinstance(text, SavedFormula) and text.layout.misread):
            for name in formula.columns:
                rows[name] = merged(rows[name])
        if isinstance(text, SavedFormula):
            self.layout = text.layout
            self.groups = text.groups
            self.smooths = text.smooths
        else:
            terms = with_implied_terms(formula.terms, formula.smooths, rows, formula.groups)
            self.smooths = tuple(Smooth.learnt(x, rows, formula.groups) for x in formula.smooths)
            self.layout = lay_out(terms, rows)
            self.groups = {k: Grouping.learnt(each, rows) for k, each in formula.groups.items()}
        self.terms = self.layout.labels
        self.baselines = self.layout.baselines()
        self._matrix = _finite(self.layout, rows, covariates.index)
        self.centre, self.spread = self._matrix.mean(0), self._matrix.std(0)
        self._check_rank()

    def matrix(self, covariates: pd.DataFrame) -> np.ndarray:
        """The columns for these rows, in the user's units."""
        if not self.terms:
            return np.empty((len(covariates), 0))
        given = self._checked(covariates, self.formula.fixed_columns)
        if given.equals(self._given[given.columns]):
            return self._matrix
        return self.columns_of(self.layout, given)

    def columns_of(self, layout: Layout, covariates: pd.DataFrame) -> np.ndarray:
        """The same for the design's own layout, or for that of a group factor's slopes."""
        rows = plain_columns(self._checked(covariates, layout.needs))
        for name in layout.needs:
            rows[name] = _like(rows[name], self.covariates[name])
        return _finite(layout, rows, covariates.index)

    def codes(self, grouping: Grouping, covariates: pd.DataFrame) -> np.ndarray:
        """Each row's position among a group factor's levels. New groups follow the fitted ones,
        and without the factor's columns each row is a new group."""
        if not all(name in covariates for name in grouping.columns):
            return len(grouping.levels) + np.arange(len(covariates))
        rows = plain_columns(self._checked(covariates, grouping.columns))
        codes = grouping.codes(rows)
        if (is_new := codes < 0).any():
            new = pd.factorize(pd.Series(list(rows[is_new].itertuples(index=False))))[0]
            codes[is_new] = len(grouping.levels) + new
        return codes

    def categories(self, name: str) -> list[Any] | None:
        """A categorical covariate's levels, with the baseline first. None for a numeric one."""
        if name in self._dated:
            return None
        for factor in self.layout.factors:
            nodes = list(factor.expression.walk())
            is_computed = any(node.kind in ("chain", "comparison", "sign") for node in nodes)
            if factor.levels and factor.expression.columns == (name,) and not is_computed:
                levels = ordered_levels(self.covariates[name])
                codes = positions(levels, factor.levels)
                if (codes >= 0).all():
                    order = codes if factor.sums else np.where(codes == factor.omitted, -1, codes)
                    return levels.iloc[np.argsort(order)].tolist()
        column = self.covariates[name]
        if holds_numbers(column) and column.nunique() > 2:
            return None
        return ordered_levels(column).tolist()

    def bending_terms(self) -> dict[str, str]:
        """For each covariate that enters other than along a straight line, a term that bends it."""
        layouts = [self.layout, *(each.slopes for each in self.groups.values())]
        return {
            name: factor.name
            for layout in layouts
            for factor in layout.factors
            if factor.levels is None
            for name in bent_columns(factor.expression)
        }

    def check_informed(self, informs: np.ndarray) -> None:
        """Refuse a term that rests only on rows which say nothing of the composition."""
        if informs.all() or not informs.any():
            return
        scaled = (self._matrix[informs] - self.centre) / self.spread
        if np.linalg.matrix_rank(np.column_stack([np.ones(len(scaled)), scaled])) > len(self.terms):
            return
        columns = self.covariates[list(self.formula.fixed_columns)]
        places = [
            f"{name} = {level!r}"
            for name, column in columns.items()
            for level in self.categories(str(name)) or ()
            if not informs[(column == level).to_numpy()].any()
        ]
        where = listing(places, 5) or f"some combination of {listing(map(repr, columns))}"
        raise DataError(
            f"Every row with {where} has no counts, or only one part, so the data say nothing of "
            "its effect. Remove those rows, or join that level to another."
        )

    def _checked(self, covariates: pd.DataFrame, columns: tuple[str, ...]) -> pd.DataFrame:
        for name in columns:
            if name not in covariates:
                raise DataError(
                    f"The formula {self.formula.text!r} needs the column {name!r}. Add it."
                )
            if covariates[name].ndim > 1:
                raise DataError(f"More than one column is called {name!r}. Keep one of them.")
            empty = covariates[name].isna().to_numpy()
            if empty.any():
                raise DataError(
                    f"The covariate {name!r} is empty in {rows_named(covariates.index, empty)}. "
                    "Fill in or remove those rows."
                )
        dates = {name: as_dates(covariates[name]) for name in self._dated.intersection(columns)}
        return covariates[list(columns)].assign(
            **{name: each.to_numpy() for name, each in dates.items() if each is not None}
        )

    def _check_rank(self) -> None:
        for term, spread, centre in zip(self.terms, self.spread, self.centre, strict=True):
            if spread <= 1e-12 * abs(centre):
                raise DataError(
                    f"The term {term!r} is the same in every row, so it is collinear with the "
                    "intercept. Remove it from the formula."
                )
        scaled = (self._matrix - self.centre) / self.spread
        values, vectors = np.linalg.eigh(scaled.T @ scaled / len(scaled))
        if len(values) and values[0] < 1e-12:
            tied = np.array(self.terms)[abs(vectors[:, 0]) > 1e-4].tolist()
            raise DataError(
                f"The terms {listing(map(repr, tied), 8)} are collinear: one follows from the "
                "others, so the data cannot tell their effects apart. Remove one from the formula."
            )


def _dated(text: str, covariates: pd.DataFrame) -> set[str]:
    """The columns that are a scale of time, and not labels, even if they are written as text."""
    if isinstance(text, SavedFormula):
        layouts = [text.layout, *(each.axes for each in text.smooths)]
        layouts += [each.slopes for each in text.groups.values()]
        return dated_columns([x.expression for layout in layouts for x in layout.factors])
    formula = parse(text)
    slopes = (term for each in formula.groups.values() for term in each.terms)
    axes = [axis for each in formula.smooths for axis in each.axes]
    named = dated_columns([*axes, *(node for term in (*formula.terms, *slopes) for node in term)])
    plain = (x.value for x in axes if x.kind == "column" and x.value in covariates)
    return named | {
        x for x in plain if covariates[x].ndim == 1 and not holds_numbers(covariates[x])
    }


def _finite(layout: Layout, rows: pd.DataFrame, labels: pd.Index) -> np.ndarray:
    matrix = layout.matrix(rows)
    for term, column in zip(layout.labels, matrix.T, strict=True):
        if not np.isfinite(column).all():
            raise DataError(
                f"The term {term!r} is not a finite number in "
                f"{rows_named(labels, ~np.isfinite(column))}. Change the transform or those rows."
            )
    return matrix


def shared_covariates(designs: Sequence[Design]) -> pd.DataFrame:
    """All the designs' covariates, with Decimals as floats wherever they are not levels."""
    columns = {name: column for each in designs[::-1] for name, column in each.covariates.items()}
    rows = pd.DataFrame(columns, designs[0].covariates.index)
    for design in designs:
        for name in design.formula.fixed_columns:
            if rows[name].dtype == object and design.categories(name) is None:
                rows[name] = rows[name].astype(float)
    return rows


def _like(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """New values in the type of the fitted ones, so that they compare as those did."""
    if fitted.dtype.kind == "b" and column.dtype.kind == "O":
        column = column.map(lambda cell: _TRUTHS.get(str(cell).lower(), cell))
    if holds_numbers(fitted):
        return column if holds_numbers(column) else _converted(column, fitted, pd.to_numeric)
    if fitted.dtype.kind != "O":
        convert = _iso_times if fitted.dtype.kind == "M" else pd.to_timedelta
        is_alike = column.dtype.kind == fitted.dtype.kind
        return column if is_alike else _converted(column, fitted, convert)
    is_ordered = isinstance(fitted.dtype, pd.CategoricalDtype)
    known = fitted.drop_duplicates().tolist()
    codes = positions(column, known)
    cells = [cell if at < 0 else known[at] for cell, at in zip(column, codes, strict=True)]
    result = pd.Series(cells, dtype=object, name=column.name)
    if not is_ordered:
        return result
    # A value that has no place in the order leaves the column with no order to compare by.
    fits = set(cells) <= set(fitted.cat.categories)
    return result.astype(fitted.dtype if fits else "category")


def _iso_times(cells: pd.Series, errors: Any) -> pd.Series:
    """Any other text, such as 01/02/2024, has more than one reading."""
    return pd.to_datetime(cells, errors=errors, format="ISO8601")


def _converted(column: pd.Series, fitted: pd.Series, convert: Callable[..., Any]) -> pd.Series:
    """Text and objects are converted. A time is never taken for a number, nor the reverse."""
    cells = column.astype(object)
    converted = convert(cells, errors="coerce") if column.dtype.kind == "O" else None
    if converted is not None and converted.notna().all():
        return converted
    wrong = cells if converted is None else cells[converted.isna()]
    raise DataError(
        f"The covariate {column.name!r} was fitted with values such as {fitted.iloc[0]}, but the "
        f"new data have {listing(map(repr, wrong.unique().tolist()), 5)}. Use values of the same "
        "kind."
    )
