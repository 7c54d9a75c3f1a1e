"""R-hat and effective sample size of the worst quantity in a posterior, as ArviZ defines them."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtri

from pymc_simplex.models.record import Record, Values
from pymc_simplex.numerics.blocks import blocks
from pymc_simplex.numerics.mixing import effective_draws, split_r_hat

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
    names = [name for name in posterior if name not in record.latent]
    columns = [posterior[name].reshape(*posterior[name].shape[:2], -1) for name in names]
    series = np.ascontiguousarray(np.moveaxis(np.concatenate(columns, -1), -1, 0))
    labels = [label for name in names for label in element_labels(record, name)]
    # Fixed values and indicators have nothing to say, and a symmetric matrix says it twice.
    first_of = {each.tobytes(): i for i, each in reversed(list(enumerate(series)))}
    kept = sorted(i for i in first_of.values() if _is_continuous(series[i]))
    kept = kept or [0]
    each = [_diagnostics(series[kept[at]]) for at in blocks(len(kept), 8 * series[0].size)]
    r_hat, bulk, tail = np.concatenate(each, axis=1)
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
    count, chains, half = len(series), series.shape[1], series.shape[2] // 2
    even = np.concatenate([series[..., :half], series[..., -half:]], axis=2, dtype=float)
    scores = _normal_scores(even)
    folded = _normal_scores(np.abs(even - np.median(even, (1, 2), keepdims=True)))
    compared = np.reshape([scores, folded], (2, count, max(chains, 2), -1))  # Halve a lone chain.
    tails = even <= np.quantile(series, (0.05, 0.95), (1, 2), keepdims=True)
    with np.errstate(all="ignore"):
        r_hat, bulk = split_r_hat(compared).max(0), effective_draws(scores)
        tail = np.minimum(*map(effective_draws, tails))
    r_hat = np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf)
    sound = ~np.isnan(series).any((1, 2))
    return np.vstack([np.where(sound, r_hat, np.inf), np.nan_to_num([bulk, tail]) * sound])


def _normal_scores(series: np.ndarray) -> np.ndarray:
    """Blom's scores within each quantity. Tied draws share their mean rank."""
    flat = series.reshape(len(series), -1)
    size, scores = flat.shape[1], np.empty_like(flat)
    by_half_rank = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    for draws, out in zip(flat, scores, strict=True):
        order = np.argsort(draws)
        ranked = draws[order]
        edges = np.flatnonzero(np.concatenate([[True], ranked[1:] != ranked[:-1], [True]]))
        out[order] = np.repeat(by_half_rank[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(series.shape)


def _is_continuous(series: np.ndarray) -> bool:
    return bool(np.ptp(series) > 1e-12 * np.abs(series).max() and np.any(series != np.rint(series)))


def element_labels(record: Record, name: str) -> list[str]:
    """A label for each element of a variable, as ArviZ writes them."""
    labels = [map(str, record.coords[dim]) for dim in record.dims_of(name)]
    return [f"{name}[{', '.join(each)}]" for each in product(*labels)] if labels else [name]
