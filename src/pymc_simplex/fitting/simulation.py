"""What a model implies before any fit: data from given parameters or priors, and properties."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex._common.arguments import Seed, whole
from pymc_simplex._help.options import FitOptions, ModelOptions
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Data, Numbers
from pymc_simplex.errors import DataError
from pymc_simplex.fitting import inference_data
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import Priors
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.stated import stated
from pymc_simplex.models.arguments import bind
from pymc_simplex.models.lookup import family_of
from pymc_simplex.results import prediction
from pymc_simplex.results.properties import properties_of
from pymc_simplex.tables.covariates import covariate_frame


@public
def simulate(
    model: str | Family,
    params: Mapping[str, Any],
    *,
    rows: int | None = None,
    totals: Numbers | None = None,
    covariates: pd.DataFrame | None = None,
    parts: Sequence[str] | None = None,
    random_seed: Seed = None,
    cores: int | None = None,
    **options: Unpack[ModelOptions],
) -> Any:
    """Simulate a table from given parameters.

    Parameters
    ----------
    params : dict
        The distribution's parameters, or all the variables that carry the model's priors. With a
        ``formula``, ``coef`` has a row for each term, the intercept first; an error lists what
        else is needed. Group effects are drawn from ``<group>_sd`` unless given.
    parts : list of str, optional
        Names for the parts.

    Returns
    -------
    DataFrame
        The parts, then any covariates. Pairs come as two DataFrames.

    Examples
    --------
    >>> pms.simulate("fd", {"alpha": [2, 3, 4], "p": [0.2, 0.3, 0.5], "tau": 5}, rows=9).shape
    (9, 3)
    >>> dose = pd.DataFrame({"dose": [0.0, 1.0, 2.0]})
    >>> params = {"coef": [[0, 0], [0.5, -0.5]], "phi": 1e9}
    >>> pms.simulate("dirichlet", params, covariates=dose, formula="~ dose").round(2)
         x1    x2  dose
    0  0.50  0.50   0.0
    1  0.73  0.27   1.0
    2  0.88  0.12   2.0
    """
    rng = np.random.default_rng(random_seed)
    record, values = stated(family_of(model), params, parts, covariates, options, rng)
    wanted = stated_rows(record, rows, totals, covariates)
    return as_frames(record, one_table(record, values, wanted, rng), wanted)


def stated_rows(
    record: Record, rows: int | None, totals: Any, covariates: pd.DataFrame | None
) -> Rows:
    covariates = None if covariates is None else covariate_frame(covariates, "covariates")
    if rows is None and covariates is None and not np.ndim(totals):
        raise DataError("Say how many rows to simulate: rows=, or totals= or covariates= for each.")
    count = rows if rows is not None else len(totals if covariates is None else covariates)
    if covariates is not None and count != len(covariates):
        raise DataError(f"rows={count}, but the covariates have {len(covariates)}. Leave it out.")
    if (totals is None) == (record.kind == "counts"):
        remedy = "Give totals=." if totals is None else "Leave out totals."
        raise DataError(f"The model {record.name!r} is for {record.kind}. {remedy}")
    totals = None if totals is None else prediction.checked_totals(totals, count)
    return Rows(whole("rows", count), totals, covariates)


def one_table(record: Record, values: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
    draw = {name: np.asarray(value)[None] for name, value in values.items()}
    return prediction.simulated(record, draw, rows, rng)[0]


def as_frames(record: Record, values: np.ndarray, rows: Rows) -> Any:
    index = None if rows.covariates is None else rows.covariates.index
    if record.kind == "pairs":
        return tuple(
            pd.DataFrame(side, index, record.table.parts) for side in values.swapaxes(0, 1)
        )
    return pd.concat([pd.DataFrame(values, index, record.table.parts), rows.covariates], axis=1)


@public
def prior_predictive(
    data: Data,
    model: str | Family,
    *,
    priors: Priors = None,
    draws: int = 500,
    random_seed: Seed = None,
    cores: int | None = None,
    **arguments: Unpack[FitOptions],
) -> xr.DataTree:
    """Draw from a model's priors, and simulate tables like ``data`` from them, without a fit.

    Parameters
    ----------
    draws : int, default 500
        How many tables.
    **arguments
        Those above, and any that a ``pms.Family`` of your own adds.

    Returns
    -------
    DataTree
        ArviZ data with the groups ``prior``, ``prior_predictive`` and ``observed_data``. The
        figures named ``ppc_...`` in ``pms.plots`` take it.

    Examples
    --------
    >>> table = np.array([[20.0, 30, 50], [10, 45, 45]])
    >>> tree = pms.prior_predictive(table, "fd", priors={"phi": pz.Gamma(2, 0.05)}, draws=100)
    >>> tree["prior_predictive"]["x"].shape
    (1, 100, 2, 3)
    """
    record = bind(model, data, priors, arguments)
    rng = np.random.default_rng(random_seed)
    groups = inference_data.prior_groups(record, draws, rng)
    return xr.DataTree.from_dict(groups | {"observed_data": inference_data.observed(record)})


@public
def properties(
    model: str | Family,
    *,
    parts: Sequence[str] | None = None,
    n: int | None = None,
    **parameters: Any,
) -> Any:
    """The properties of a distribution with given parameters.

    ``Fit.properties`` gives the same for each posterior draw.

    Parameters
    ----------
    parts : list of str, optional
        Names for the parts.
    n : int, optional
        For a count model: describe counts with this total, in place of the latent proportions.
    **parameters
        The distribution's, as in ``params`` of ``pms.simulate``.

    Returns
    -------
    object
        The family's own class, such as ``FlexibleProperties`` or ``LogisticNormalProperties``.

    Examples
    --------
    >>> law = pms.properties("efd", alpha=[4, 6, 19], tau=[5, 1, 42], p=[0.23, 0.12, 0.65])
    >>> law.correlation().values[0].round(3)
    array([ 1.   ,  0.426, -0.889])
    """
    record, values = stated(family_of(model), parameters, parts, None, {}, np.random.default_rng())
    return properties_of(record, values, n)
