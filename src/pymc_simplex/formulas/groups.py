"""A group factor: its levels, and the terms whose coefficients vary between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.errors import DataError
from pymc_simplex.formulas.layout import Layout, lay_out
from pymc_simplex.formulas.levels import ordered_levels, positions
from pymc_simplex.formulas.terms import GroupTerms

NO_SLOPES = Layout((), ())


@dataclass(frozen=True)
class Grouping:
    """``levels`` has a tuple for each group, with a value for each of the ``columns``."""

    columns: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    has_intercept: bool = True
    slopes: Layout = NO_SLOPES

    @classmethod
    def learnt(cls, stated: GroupTerms, rows: pd.DataFrame) -> "Grouping":
        each = [ordered_levels(rows[name]).tolist() for name in stated.columns]
        codes = [positions(rows[name], own) for name, own in zip(stated.columns, each, strict=True)]
        levels = tuple(
            tuple(own[code] for own, code in zip(each, level, strict=True))
            for level in np.unique(np.column_stack(codes), axis=0)
        )
        slopes = lay_out([term for term in stated.terms if term], rows)
        if () not in stated.terms and any(factor.levels for factor in slopes.factors):
            raise DataError(
                f"A category's effect can vary by {':'.join(stated.columns)!r} only beside that "
                'group\'s intercept. Remove the "0 +" or "- 1" from the group term.'
            )
        return cls(stated.columns, levels, () in stated.terms, slopes)

    @classmethod
    def of_intercepts(cls, column: str, levels: tuple[Any, ...]) -> "Grouping":
        return cls((column,), tuple((level,) for level in levels))

    @property
    def labels(self) -> pd.Index:
        if len(self.columns) == 1:
            return pd.Index([level for (level,) in self.levels], tupleize_cols=False)
        return pd.Index([":".join(map(str, level)) for level in self.levels])

    def codes(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's position among the levels, or -1."""
        of_rows, of_levels = [], []
        for name, values in zip(self.columns, zip(*self.levels, strict=True), strict=True):
            distinct = {value: code for code, value in enumerate(dict.fromkeys(values))}
            of_rows.append(positions(rows[name], list(distinct)))
            of_levels.append([distinct[value] for value in values])
        return pd.MultiIndex.from_arrays(of_levels).get_indexer(pd.MultiIndex.from_arrays(of_rows))
