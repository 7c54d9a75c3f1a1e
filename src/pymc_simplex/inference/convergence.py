"""R-hat and the effective sample size of the worst quantity in a posterior, by ArviZ."""

from dataclasses import dataclass

import numpy as np

from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.001


@dataclass(frozen=True)
class Convergence:
    r_hat: float
    r_hat_of: str
    ess_bulk: float
    ess_bulk_of: str
    ess_tail: float
    ess_tail_of: str

    @property
    def mixed(self) -> bool:
        return self.r_hat <= MAX_R_HAT and min(self.ess_bulk, self.ess_tail) >= MIN_ESS


def measure(record: Record, posterior: Values) -> Convergence:
    """``posterior`` has chains and draws on its first two axes."""
    # A standardised slope has the ranks of its coefficient, and so the same figures.
    skipped = (*record.latent, *record.standardised)
    names = [name for name in posterior if name not in skipped] or list(posterior)
    columns = [posterior[name].reshape(*posterior[name].shape[:2], -1) for name in names]
    series = np.ascontiguousarray(np.moveaxis(np.concatenate(columns, -1), -1, 0))
    labels = [label for name in names for label in record.element_labels(name)]
    # Constants and indicators are left out, and so are duplicates, as in a symmetric matrix.
    first_of = {each.tobytes(): i for i, each in reversed(list(enumerate(series)))}
    kept = sorted(i for i in first_of.values() if _is_continuous(series[i]))
    kept = kept or [0]
    r_hat, bulk, tail = _diagnostics(series[kept])
    return Convergence(
        float(r_hat.max()),
        labels[kept[r_hat.argmax()]],
        float(bulk.min()),
        labels[kept[bulk.argmin()]],
        float(tail.min()),
        labels[kept[tail.argmin()]],
    )


def _diagnostics(series: np.ndarray) -> np.ndarray:
    """The rank R-hat, bulk ESS and tail ESS of each of (quantities, chains, draws)."""
    from arviz_stats.base import array_stats

    count, chains, half = len(series), series.shape[1], series.shape[2] // 2
    # ArviZ compares at least two chains, so a lone one is halved.
    compared = series if chains > 1 else series[..., : 2 * half].reshape(count, 2, half)
    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(array_stats.rhat(compared), nan=np.inf, posinf=np.inf)
        bulk = array_stats.ess(series, method="bulk")
        tail = array_stats.ess(series, method="tail", prob=(0.05, 0.95))
    return np.vstack([r_hat, np.nan_to_num([bulk, tail])])


def _is_continuous(series: np.ndarray) -> bool:
    return bool(np.ptp(series) > 1e-12 * np.abs(series).max() and np.any(series != np.rint(series)))
