import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from pymc_simplex.numerics.mixing import effective_draws, split_r_hat


@pytest.mark.parametrize("draws", [4, 5, 6, 7, 8, 11, 40, 301, 3000])
@pytest.mark.parametrize("chains", [1, 2, 4])
def test_the_figures_are_those_of_arviz_however_the_chains_mix(chains, draws):
    noise = np.random.default_rng(0).normal(size=(5, chains, draws))
    moving = [lfilter([1], [1, -memory], noise) for memory in (-0.95, -0.5, 0, 0.7, 0.98, 1)]
    apart = noise + 3 * np.arange(chains)[:, None]
    series = np.concatenate([*moving, apart, np.ones_like(noise)])
    with np.errstate(all="ignore"):
        for each in (series, series > 1):
            expected = array_stats.ess(each, method="mean")
            np.testing.assert_allclose(effective_draws(each), expected, rtol=1e-9)
        if chains > 1:
            expected = array_stats.rhat(series, method="split")
            np.testing.assert_allclose(split_r_hat(series), expected, rtol=1e-9)


def test_a_known_autocorrelation_gives_the_known_share_of_draws():
    series = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(20, 4, 5000)))
    assert effective_draws(series).mean() == pytest.approx(20_000 / 3, rel=0.03)
