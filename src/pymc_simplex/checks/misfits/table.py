"""Misfits as the table that users get."""

import pandas as pd

from pymc_simplex.checks.misfits.remedies import remedy_for
from pymc_simplex.checks.misfits.search import Misfits
from pymc_simplex.modelling.record import Record


class _WholeTexts(pd.DataFrame):
    """pandas would cut a remedy short, and it is there to be pasted."""

    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return super().__repr__()

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.max_colwidth", None):
            return super()._repr_html_()  # type: ignore[misc]


def misfit_table(record: Record, misfits: Misfits) -> pd.DataFrame:
    found = misfits.found
    index = pd.Index([each.kind for each in found], dtype=object, name="kind")
    table = _WholeTexts(
        {
            "finding": pd.Series([each.finding for each in found], index, object),
            "size": pd.Series([each.size for each in found], index, float),
            "remedy": pd.Series([remedy_for(record, each) for each in found], index, object),
        }
    )
    table.attrs["not_examined"] = misfits.not_examined
    return table
