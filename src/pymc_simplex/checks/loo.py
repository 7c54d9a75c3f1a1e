"""Leave-one-out cross-validation by ArviZ's PSIS, a block of rows at a time."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from pymc_simplex._common.blocks import blocks
from pymc_simplex.inference.report import pooled
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.progress import progress

_MIN_DRAWS = 100


def good_k(count: int) -> float:
    """The Pareto k below which so many draws give a reliable importance sample."""
    return min(1 - 1 / np.log10(count), 0.7)


def unreliable(estimate: Any) -> np.ndarray:
    """The rows whose Pareto k is too high."""
    return ~(estimate.pareto_k.to_numpy() <= estimate.good_k)


def difference_error(first: Any, second: Any) -> float:
    """The standard error of the difference between two sums of the same rows' terms."""
    return float(np.sqrt(len(first) * np.var(np.asarray(first) - np.asarray(second))))


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Importance weights that add up to one, and their Pareto k."""
    from arviz_stats.base import array_stats

    if np.ptp(log_ratios) < 1e-9:
        return np.full(len(log_ratios), 1 / len(log_ratios)), 0.0
    try:
        with np.errstate(divide="raise", over="ignore", invalid="ignore"):
            log_weights, k = array_stats.psislw(-log_ratios)
    except (ValueError, FloatingPointError):  # A tail of ties cannot be smoothed.
        k = np.inf
    if not np.isfinite(k):
        log_weights, k = log_ratios, np.inf
    return softmax(np.nan_to_num(log_weights)), float(k)


def _relative_efficiency(posterior: Values) -> float:
    """The mean effective sample size over the number of draws, as ArviZ's ``loo`` takes it."""
    from arviz_stats.base import array_stats

    chains, draws = next(iter(posterior.values())).shape[:2]
    if chains == 1:
        return 1.0
    with np.errstate(all="ignore"):
        sizes = [array_stats.ess(x, 0, 1, method="mean") for x in posterior.values()]
    return float(np.nanmean(np.concatenate(sizes, axis=None))) / (chains * draws)


def loo(record: Record, posterior: Values, progressbar: bool, roughly: bool = False) -> Any:
    """``posterior`` has chains and draws. ``roughly`` takes the draws to be independent."""
    record.require_density()
    draws, table = pooled(posterior), record.table
    if record.has_own_density and table.n_rows == 1:
        raise ValueError(
            f"The likelihood of {record.observed_name!r} is a single term, so no row can be left "
            "out. That is so for one multivariate observation, and where PyMC imputes cells of a "
            "multivariate distribution. For LOO, observe only the complete rows in this variable."
        )
    count = n_draws(draws)
    if count < _MIN_DRAWS:
        raise ValueError(f"LOO needs {_MIN_DRAWS} draws, and the fit has {count}. Draw more.")
    efficiency = 1.0 if roughly else _relative_efficiency(posterior)
    elpd, pareto_k, penalty = np.zeros((3, table.n_rows))
    with progress(table.n_rows, "Leaving rows out", progressbar) as bar:
        for at in blocks(table.n_rows, count):
            terms = np.ascontiguousarray(record.pointwise(draws, table.take(at)).T)
            # A row that says nothing, such as one with a total of zero, has no tail to smooth.
            varies = np.ptp(terms, axis=1) > 1e-9
            elpd[at] = terms[:, 0]
            if varies.any():
                found = _psis(terms[varies], efficiency)
                for target, values in zip((elpd, pareto_k, penalty), found, strict=True):
                    target[at][varies] = values
            bar.update(len(terms))
    by_row = {"coords": {"obs": table.rows.to_numpy()}, "dims": "obs"}
    elpd_i, k = (xr.DataArray(values, **by_row) for values in (elpd, pareto_k))  # type: ignore[arg-type]
    return elpd_data(elpd_i, k, float(penalty.sum()), count)


def _psis(terms: np.ndarray, efficiency: float) -> np.ndarray:
    """Each row's elpd, Pareto k and effective parameters, from its terms under each draw."""
    from arviz_stats.base import array_stats

    try:
        with np.errstate(divide="raise"):
            return np.array(array_stats.loo(terms[:, None], r_eff=efficiency))
    except (ValueError, FloatingPointError):  # A tail of ties cannot be smoothed.
        if len(terms) > 1:
            return np.hstack([_psis(row[None], efficiency) for row in terms])
    fitted, left_out = (s * logsumexp(s * terms, 1, 1 / terms.size) for s in (1, -1))
    return np.array([left_out, [np.inf], fitted - left_out])


def elpd_data(elpd_i: xr.DataArray, pareto_k: xr.DataArray, penalty: float, count: int) -> Any:
    from arviz_stats import utils
    from arviz_stats.base import array_stats

    # From version 1, ArviZ has a class for each kind of estimate.
    result = getattr(utils, "ELPDDataLOO", None) or partial(utils.ELPDData, kind="loo")
    return result(
        elpd=float(elpd_i.sum()),
        se=float(array_stats.loo_summary(elpd_i.to_numpy(), np.zeros(elpd_i.size))[1]),
        p=penalty,
        n_samples=count,
        n_data_points=elpd_i.size,
        scale="log",
        warning=not bool((pareto_k <= good_k(count)).all()),
        good_k=good_k(count),
        elpd_i=elpd_i,
        pareto_k=pareto_k,
    )
