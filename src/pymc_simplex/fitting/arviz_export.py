"""A fit as the installed ArviZ's own type, with the groups that its figures look for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_simplex.checks.predictive import positions_of
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.fitting import inference_data
from pymc_simplex.inference.report import Posterior, pooled
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.results import prediction
from pymc_simplex.results.unseen import hidden_cells

_PRIOR_DRAWS = 500


def simulated_groups(
    record: Record, posterior: Posterior, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    groups = {}
    if record.table.n_rows:
        tables = prediction.simulated(record, pooled(posterior.whole), Rows.like(record.table), rng)
        size = next(iter(posterior.whole.values())).shape[:2]
        groups["posterior_predictive"] = inference_data.predictive(record, tables, size)
    try:
        return groups | inference_data.prior_groups(record, _PRIOR_DRAWS, rng)
    except ValueError as error:
        warn(f"The groups of the prior are left out. {error}", DataNotice)
        return groups


def of_one_part(
    record: Record, groups: Mapping[str, xr.Dataset], part: str
) -> dict[str, xr.Dataset]:
    table = record.table
    (column,) = positions_of(record, [part])
    if hidden_cells(table).any():
        raise ValueError(
            "Rows with censored or missing cells have no observed shares to set against simulated "
            "ones. Fit.residuals and pms.plots.calibration allow for those."
        )
    found = dict(groups)
    for name in {"observed_data", "posterior_predictive", "prior_predictive"} & found.keys():
        values = found[name][record.observed_name]
        dims = record.observed_dims[1:]
        place = np.unravel_index(column, [values.sizes[dim] for dim in dims])
        found[name] = found[name].isel(dict(zip(dims, place, strict=True)), drop=True)
    return found


def default_renaming(record: Record) -> dict[str, str]:
    """ArviZ's power-scaling figures add a dimension ``alpha``, and fail on such a variable.

    A free variable keeps its name: PyMC would draw it from its prior if the draws lacked it.
    """
    taken = {*record.variables, *record.derived_dims}
    return {} if "alpha" in record.variables or "alpha_" in taken else {"alpha": "alpha_"}


def native(groups: Mapping[str, xr.Dataset], rename: Mapping[str, str]) -> Any:
    import arviz

    renamed = {
        name: group.rename_vars({old: new for old, new in rename.items() if old in group})
        for name, group in groups.items()
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**renamed)
    return xr.DataTree.from_dict(renamed)
