import numpy as np
import pytest
from scipy import stats

import pymc_simplex as pms
from pymc_simplex.inference import posterior
from pymc_simplex.inference.nuts import Chains
from pymc_simplex.inference.rejection import rejected_and_refilled


def normal_chains(rng):
    points = rng.standard_normal((4, 5000, 1))
    return Chains(points, {"lp": -(points[..., 0] ** 2) / 2}, 0, 0)


def test_what_remains_follows_the_corrected_density():
    rng = np.random.default_rng(0)
    chains = normal_chains(rng)
    mended = rejected_and_refilled(chains, chains.points.ravel() ** 2 / 2, rng)
    assert stats.kstest(mended.points.ravel(), stats.norm(0, 0.5**0.5).cdf).statistic < 0.02
    marks = mended.statistics["replaced"]
    assert marks.mean() == pytest.approx(1 - 0.5**0.5, abs=0.015)
    np.testing.assert_array_equal((mended.points != chains.points)[..., 0], marks)
    np.testing.assert_array_equal(mended.statistics["lp"], -(mended.points[..., 0] ** 2) / 2)
    assert all(np.isin(*pair).all() for pair in zip(mended.points, chains.points, strict=True))


def test_sound_chains_stay_and_a_lost_one_is_marked():
    rng = np.random.default_rng(0)
    chains = normal_chains(rng)
    assert rejected_and_refilled(chains, np.zeros(20_000), rng) is chains
    mended = rejected_and_refilled(chains, np.repeat([np.inf, 0, 0, 0], 5000), rng)
    assert mended.statistics["replaced"].mean(1).tolist() == [1, 0, 0, 0]


@pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")
@pytest.mark.parametrize(("share", "passes"), [(0.03, True), (0.2, False)])
def test_a_fit_reports_its_replaced_draws_and_keeps_them(monkeypatch, tmp_path, share, passes):
    cuts = []

    def excess_in_the_tail(record, draws):
        cuts.append(np.quantile(draws["alpha"][:, 0], 1 - share))
        return np.where(draws["alpha"][:, 0] > cuts[-1], np.inf, 0)

    monkeypatch.setattr(posterior, "_log_excess", excess_in_the_tail)
    rows = np.random.default_rng(0).dirichlet([2, 3, 4], 50)
    pms.fit(rows, "dirichlet", random_seed=1, progressbar=False).save(tmp_path / "fit.nc")
    fit = pms.load(tmp_path / "fit.nc")
    assert fit.idata["posterior"]["alpha"][..., 0].max() <= cuts[-1]
    assert fit.idata["sample_stats"]["replaced"].mean() == pytest.approx(share, abs=0.002)
    assert [each.topic for each in fit.diagnose().problems] == ["replaced"] * (not passes)
