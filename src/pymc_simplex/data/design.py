"""A formula's design matrix, fixed on the data and reusable on new rows."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.data.formula import NUMPY_FUNCTIONS, parse
from pymc_simplex.data.wording import listing, rows_named
from pymc_simplex.errors import DataError

MOST_TERMS = 200


class Design:
    """The terms of a formula other than the intercept, and its group factors.

    Attributes
    ----------
    terms, centre, spread
        Each column's label, and its mean and standard deviation in the data.
    baselines
        For a column that contrasts a category with a baseline, that baseline.
    levels
        The levels of each group factor.
    """

    def __init__(self, text: str, covariates: pd.DataFrame) -> None:
        self.formula = parse(text)
        self._data = covariates[list(self.formula.columns)]
        self.levels = {name: _levels(covariates[name]) for name in self.formula.groups}
        self._common = self._evaluate()
        labels = self._common.as_dataframe().columns.tolist()
        self.terms: list[str] = labels[1:]
        self.baselines = _baselines(self._common)
        self._matrix = self._finite(self._common, covariates.index)
        self.centre, self.spread = self._matrix.mean(0), self._matrix.std(0)
        self._check_rank()

    def matrix(self, covariates: pd.DataFrame) -> np.ndarray:
        """The columns for these rows, in the user's units."""
        if not self.terms:
            return np.empty((len(covariates), 0))
        rows = self._checked(covariates, self.formula.fixed_columns)
        if rows.equals(self._data[rows.columns]):
            return self._matrix
        try:
            with np.errstate(all="ignore"):
                new = self._common.evaluate_new_data(_without_unused_levels(rows))
        except (ValueError, TypeError) as error:
            raise DataError(
                f"The new data do not suit the formula {self.formula.text!r}: {error} "
                "Use the levels and the kinds of value that the fitted data have."
            ) from None
        return self._finite(new, covariates.index)

    def codes(self, factor: str, covariates: pd.DataFrame) -> np.ndarray:
        """Each row's position among a group factor's levels."""
        column = self._checked(covariates, (factor,))[factor]
        codes = self.levels[factor].get_indexer(column.astype(object))
        if (codes < 0).any():
            raise DataError(
                f"The column {factor!r} has levels that the fitted data lack: "
                f"{listing(map(repr, column[codes < 0].unique().tolist()), 5)}. Use known levels, "
                f"or leave out the column {factor!r} to predict for new groups."
            )
        return codes

    def _checked(self, covariates: pd.DataFrame, columns: tuple[str, ...]) -> pd.DataFrame:
        for name in columns:
            if name not in covariates:
                raise DataError(
                    f"The formula {self.formula.text!r} needs the column {name!r}. Add it."
                )
            empty = covariates[name].isna().to_numpy()
            if empty.any():
                raise DataError(
                    f"The covariate {name!r} is empty in {rows_named(covariates.index, empty)}. "
                    "Fill in or remove those rows."
                )
        return covariates[list(columns)]

    def _evaluate(self) -> Any:
        from formulae import design_matrices
        from formulae.environment import Environment

        functions = {name: getattr(np, name) for name in NUMPY_FUNCTIONS}
        names = Environment([functions | {"np": SimpleNamespace(**functions)}])
        rows = _without_unused_levels(self._data)
        fixed = self.formula.fixed if self.formula.fixed_columns else "1"
        try:
            with np.errstate(all="ignore"):
                common = design_matrices(fixed, rows, "error", names).common
        except Exception as error:  # formulae raises many kinds, and each means the same here.
            raise DataError(
                f"The formula {self.formula.text!r} cannot be worked on these data: {error} "
                "Check its terms against the columns' types and levels."
            ) from None
        if common is None or next(iter(common.terms)) != "Intercept":
            raise DataError(
                f"The formula {self.formula.text!r} removes the intercept, which carries the "
                "prior on the mean. Leave it in; Fit.predict gives each level's own mean."
            )
        return common

    def _finite(self, common: Any, rows: pd.Index) -> np.ndarray:
        if not self.terms:
            return np.empty((len(rows), 0))
        matrix = np.asarray(common.design_matrix, float)[:, 1:]
        for term, column in zip(self.terms, matrix.T, strict=True):
            if not np.isfinite(column).all():
                raise DataError(
                    f"The term {term!r} is not a finite number in "
                    f"{rows_named(rows, ~np.isfinite(column))}. Change the transform or those rows."
                )
        return matrix

    def _check_rank(self) -> None:
        if len(self.terms) > MOST_TERMS:
            raise DataError(
                f"The formula {self.formula.text!r} makes {len(self.terms)} columns, and the limit "
                f'is {MOST_TERMS}. Give a factor with many levels as a group: "(1 | column)".'
            )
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


def _levels(column: pd.Series) -> pd.Index:
    return pd.Index(column.drop_duplicates().sort_values().tolist())


def _without_unused_levels(rows: pd.DataFrame) -> pd.DataFrame:
    categorical = rows.select_dtypes("category")
    # Ordered, so that formulae takes the first category for the baseline, and not the least.
    kept = {k: v.cat.remove_unused_categories().cat.as_ordered() for k, v in categorical.items()}
    return rows.assign(**kept).reset_index(drop=True)


def _baselines(common: Any) -> dict[str, str]:
    found: dict[str, str] = {}
    for term in list(common.terms.values())[1:]:
        omitted = [
            str(level)
            for component in term.components
            if getattr(component, "contrast_matrix", None) is not None
            for level, row in zip(component.levels, component.contrast_matrix.matrix, strict=True)
            if not row.any()
        ]
        if omitted:
            found |= dict.fromkeys(term.labels, ", ".join(omitted))
    return found
