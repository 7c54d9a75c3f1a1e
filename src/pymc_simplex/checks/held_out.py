"""How well a posterior predicts rows that it has not seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logsumexp

from pymc_simplex._blocks import blocks
from pymc_simplex.checks.extrapolation import warn_of_extrapolation
from pymc_simplex.checks.fitted import n_draws
from pymc_simplex.data.new_rows import table_like
from pymc_simplex.data.table import Table
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.regression import covariates_of


def new_table(record: Record, data: Any, arguments: Mapping[str, Any]) -> Table:
    if not isinstance(record, Builder):
        raise ValueError(
            "Only the library's own models take new rows. For a model that you wrote, "
            "build it for those rows, and use pm.compute_log_likelihood."
        )
    takes = {"takes_zeros": record.takes_zeros, "takes_gaps": record.takes_gaps}
    table = table_like(record.table, data, arguments, **takes)
    for each in record.regression.groups if record.regression else ():
        try:
            each.codes(covariates_of(table))
        except DataError:
            raise DataError(
                f"Some new rows belong to a level of {each.factor!r} that was not fitted, and only "
                "rows of known groups can be scored. To score new groups, fit without that group "
                "term. Fit.predict can simulate them."
            ) from None
    warn_of_extrapolation(record, covariates_of(table))
    return table


def log_predictive(record: Record, draws: Values, rows: Table) -> np.ndarray:
    """The log of each row's likelihood, averaged over the draws."""
    count = n_draws(draws)
    pieces = (record.pointwise(draws, rows.take(at)) for at in blocks(rows.n_rows, count))
    return np.concatenate([logsumexp(each, 0) for each in pieces]) - np.log(count)
