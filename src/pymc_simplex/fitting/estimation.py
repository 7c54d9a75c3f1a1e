"""``mle``: a table in, a maximum-likelihood estimate out."""

from typing import Any, Unpack

import numpy as np
import pymc as pm

from pymc_simplex._common.arguments import Seed, whole
from pymc_simplex._help.options import FitOptions
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Data
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.inference.likelihood import CLUSTER_STARTS, MLE, STARTS, maximise
from pymc_simplex.modelling.assembly import record_for
from pymc_simplex.modelling.clusters.labels import fewest_rows
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.recognition import record_of
from pymc_simplex.modelling.record import Record
from pymc_simplex.models.arguments import specified
from pymc_simplex.models.lookup import family_of
from pymc_simplex.progress import progress


@public
def mle(
    data: Data | pm.Model,
    model: str | Family | None = None,
    *,
    observed: str | None = None,
    random_seed: Seed = None,
    starts: int | None = None,
    bootstrap: int = 0,
    cores: int | None = None,
    progressbar: bool = True,
    **options: Unpack[FitOptions],
) -> MLE:
    """Maximise a model's likelihood by L-BFGS from many starts.

    Parameters
    ----------
    data : DataFrame, array, path or pymc.Model
        A table, as in ``pms.fit``. Or a model alone, whose priors are then ignored but for their
        bounds.
    starts : int, optional
        How many starting points the search takes, where the likelihood can have several modes. By
        default 400, or 36 with free clusters.
    bootstrap : int, default 0
        Take the standard errors from this many tables of resampled rows, in place of the observed
        information.

    Returns
    -------
    MLE
        The estimates and their standard errors, with AIC and BIC.

    Raises
    ------
    DataError
        If the likelihood has no maximum on these data.

    Warns
    -----
    FitWarning
        If a free cluster of proportions has so few rows that the maximum may be spurious.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")
    >>> estimate = pms.mle(oils, "dirichlet", parts=["stearic", "linoleic"], rest=True)
    >>> estimate.params["mu"].round(2)
    array([0.02, 0.1 , 0.88])
    """
    record = _record(data, model, observed, dict(options))
    if whole("bootstrap", bootstrap, 0) == 1:
        raise ValueError("A bootstrap needs several tables. Try bootstrap=200.")
    if starts is None:
        starts = CLUSTER_STARTS if record.has_free_clusters else STARTS
    rng = np.random.default_rng(random_seed)
    with progress(None, "Maximising", progressbar):
        estimate = maximise(record, rng, whole("starts", starts), bootstrap, progressbar)
    _warn_of_a_small_cluster(record, estimate)
    return estimate


def _warn_of_a_small_cluster(record: Record, estimate: MLE) -> None:
    """The likelihood of counts is bounded, so a few rows cannot raise it far."""
    if not record.has_free_clusters or record.kind == "counts":
        return
    rows = fewest_rows(record, estimate.params)
    if rows < record.hints.rows_each:
        warn(
            f"One cluster has the weight of only {rows:.1f} rows, so this maximum may be spurious: "
            "any few rows that lie close or in line make one. pms.fit has priors that guard "
            "against that.",
            FitWarning,
        )


def _record(
    data: Any, model: str | Family | None, observed: str | None, arguments: dict[str, Any]
) -> Record:
    if not isinstance(data, pm.Model):
        if model is None or observed is not None:
            raise TypeError("pms.mle takes a table and a model's name, or else a pm.Model alone.")
        return record_for(specified(family_of(model), data, None, arguments))
    if model is not None or any(each not in (None, False) for each in arguments.values()):
        raise TypeError("A pm.Model holds its own table and options, so give pms.mle no others.")
    return record_of(data, observed)
