import numpy as np
import pytest
from arviz_stats.base import array_stats
from model_checks import record_of
from scipy.signal import lfilter

from pymc_simplex.inference.convergence import measure

TABLE = np.random.default_rng(0).dirichlet(np.ones(3), 10)


def wandering(chains, draws, seed=0):
    """Skewed, autocorrelated chains of unequal spread, which often repeat a draw."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(chains, draws, 3)) * np.linspace(1, 1.3, chains)[:, None, None]
    series = np.exp(lfilter([1], [1, -0.6], noise, axis=1))
    stays = rng.random(draws) < 0.2
    return series[:, np.maximum.accumulate(np.arange(draws) * ~stays)]


@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (2, 301), (3, 9), (4, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_the_figures_are_those_of_arviz(chains, draws, seed):
    alpha = wandering(chains, draws, seed)
    found, axes = measure(record_of("dirichlet", TABLE), {"alpha": alpha}), (0, 1)
    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(array_stats.rhat(alpha, *axes), nan=np.inf, posinf=np.inf)
        bulk = array_stats.ess(alpha, *axes, method="bulk")
        tail = array_stats.ess(alpha, *axes, method="tail", prob=(0.05, 0.95))
    assert (found.r_hat, found.ess_bulk, found.ess_tail) == pytest.approx(
        (r_hat.max(), bulk.min(), tail.min()), rel=1e-9
    )
    if draws > 100:
        assert found.r_hat_of == f"alpha[x{r_hat.argmax() + 1}]"
        assert found.ess_bulk_of == f"alpha[x{bulk.argmin() + 1}]"


def test_a_lone_chain_is_compared_with_itself():
    record, alpha = record_of("dirichlet", TABLE), wandering(1, 4000)
    assert measure(record, {"alpha": alpha}).mixed
    alpha[:, 2000:, 1] *= 2
    drifting = measure(record, {"alpha": alpha})
    assert (drifting.mixed, drifting.r_hat_of) == (False, "alpha[x2]")
