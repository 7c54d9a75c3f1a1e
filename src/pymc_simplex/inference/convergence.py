"""R-hat and effective sample size of the worst quantity in a posterior, by ArviZ."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pymc_simplex.models.record import Record, Values

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001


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
        return self.r_hat <= MOST_R_HAT and min(self.ess_bulk, self.ess_tail) >= LEAST_ESS


def measure(record: Record, posterior: Values) -> Convergence:
    """``posterior`` has chains and draws on its first two axes."""
    from arviz_stats.base import array_stats

    names = [name for name in posterior if name not in record.latent]
    columns = [posterior[name].reshape(*posterior[name].shape[:2], -1) for name in names]
    series = np.moveaxis(np.concatenate(columns, -1), -1, 0)
    labels = [label for name in names for label in element_labels(record, name)]
    # Fixed values and indicators have nothing to say, and a symmetric matrix says it twice.
    first_of = {each.tobytes(): i for i, each in reversed(list(enumerate(series)))}
    kept = sorted(i for i in first_of.values() if _is_continuous(series[i]))
    kept = kept or [0]
    series = np.ascontiguousarray(series[kept], dtype=float)
    halves = series if series.shape[1] > 1 else series[..., : series.shape[2] // 2 * 2]
    halves = halves.reshape(len(series), max(series.shape[1], 2), -1)
    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(array_stats.rhat(halves), nan=np.inf, posinf=np.inf)
        bulk = np.nan_to_num(array_stats.ess(series, method="bulk"))
        tail = np.nan_to_num(array_stats.ess(series, method="tail", prob=(0.05, 0.95)))
    return Convergence(
        float(r_hat.max()),
        labels[kept[r_hat.argmax()]],
        float(bulk.min()),
        labels[kept[bulk.argmin()]],
        float(tail.min()),
        labels[kept[tail.argmin()]],
    )


def _is_continuous(series: np.ndarray) -> bool:
    return bool(np.ptp(series) > 1e-12 * np.abs(series).max() and np.any(series % 1))


def element_labels(record: Record, name: str) -> list[str]:
    """A label for each element of a variable, as ArviZ writes them."""
    labels = [map(str, record.coords[dim]) for dim in record.dims_of(name)]
    return [f"{name}[{', '.join(each)}]" for each in product(*labels)] if labels else [name]
