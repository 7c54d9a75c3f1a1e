import numpy as np
import pytest
from example_tables import simulated_microbiome
from hybrid_reference import BETA
from shared_files import shared_table

import pymc_simplex as pms


@pytest.fixture(scope="module")
def counts():
    return simulated_microbiome()


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ({"beta": BETA, "b": 0, "cap": 0.01}, [0.12, 0.085, 0.064, 0.15, 0.063]),
        ({"estimator": "dirichlet_moments"}, [0.056, 0.45, 0.48, 0.44, 0.45]),
    ],
)
def test_table_10(options, printed):
    counts = shared_table("microbiome_92x5")
    found = pms.marginal_ks(pms.score_matching(counts, **options), random_seed=1)
    # The printed rounding, and the noise of two samples of 100,000.
    np.testing.assert_allclose(found["statistic"], printed, atol=0.012)
    assert list(found.index) == list(counts)


def test_draws_are_rounded_only_if_the_totals_are_known(counts):
    def statistic(data, **options):
        estimate = pms.score_matching(data, beta=BETA, b=0)
        return pms.marginal_ks(estimate, size=5000, random_seed=1, **options)["statistic"]["TM7"]

    assert statistic(counts / 2000) == pytest.approx((counts["TM7"] == 0).mean())
    assert statistic(counts / 2000, totals=2000) == pytest.approx(statistic(counts))


def test_any_fit_will_do(counts):
    fit = pms.fit(counts, "dm", random_seed=1, progressbar=False)
    found = pms.marginal_ks(fit, size=20_000, random_seed=1)
    np.testing.assert_allclose(found["simulated_mean"], fit.summary("mu")["mean"], rtol=0.1)
    assert found.equals(pms.marginal_ks(fit, size=20_000, random_seed=1))
    with pytest.raises(pms.DataError, match="totals of their own"):
        pms.marginal_ks(fit, totals=10)
    with pytest.raises(TypeError, match="Pass the result"):
        pms.marginal_ks(counts)


def test_quantile_plots_show_the_sorted_data(counts):
    named = counts.rename(columns={"TM7": "$a_$"})
    estimate = pms.score_matching(named, beta=BETA, b=0)
    axes = pms.plots.quantiles(estimate, size=5000, random_seed=1)
    axes[0].figure.canvas.draw()
    assert len(axes) == 5
    model, data = axes[2].collections[-1].get_offsets().data.T
    np.testing.assert_allclose(data, np.sort(counts["Actinobacteria"]) / 2000)
    drawn = pms.simulate("hybrid", estimate.params, rows=5000, random_seed=2).iloc[:, 2]
    # Kolmogorov's bound for two samples of 5,000, at the level 0.001.
    levels = [(drawn < quantile).mean() for quantile in model]
    np.testing.assert_allclose(levels, (np.arange(92) + 0.5) / 92, atol=0.039)
