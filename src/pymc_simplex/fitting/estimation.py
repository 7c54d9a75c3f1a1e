"""``mle``: a table in, a maximum-likelihood estimate out."""

from typing import Any

import numpy as np

from pymc_simplex._arguments import Seed, whole
from pymc_simplex._lock import in_turn
from pymc_simplex.inference.likelihood import CLUSTER_STARTS, MLE, STARTS, maximise
from pymc_simplex.modelling.binding import bind
from pymc_simplex.models.registry import builder_named
from pymc_simplex.progress import progress


@in_turn
def mle(
    data: Any,
    model: str,
    *,
    parts: Any = None,
    rest: Any = False,
    random_seed: Seed = None,
    starts: int | None = None,
    bootstrap: int = 0,
    progressbar: bool = True,
    **options: Any,
) -> MLE:
    """Maximise a model's likelihood by L-BFGS from many starts.

    Parameters
    ----------
    data, model, parts, rest, **options
        As in ``pms.fit``.
    starts
        How many starting points the search takes, where the likelihood can have several modes. By
        default 400, or 36 with free clusters.
    bootstrap
        Take the standard errors from this many tables of resampled rows, in place of the observed
        information.

    Raises
    ------
    DataError
        If the likelihood has no maximum on these data.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")
    >>> estimate = pms.mle(oils, "dirichlet", parts=["stearic", "linoleic"], rest=True)
    >>> estimate.params["mu"].round(2)
    array([0.02, 0.1 , 0.88])
    """
    record = bind(builder_named(model), data, None, {"parts": parts, "rest": rest, **options})
    if whole("bootstrap", bootstrap, 0) == 1:
        raise ValueError("A bootstrap needs several tables. Try bootstrap=200.")
    if starts is None:
        starts = CLUSTER_STARTS if record.has_free_clusters else STARTS
    rng = np.random.default_rng(random_seed)
    with progress(None, "Maximising", progressbar):
        return maximise(record, rng, whole("starts", starts), bootstrap, progressbar)
