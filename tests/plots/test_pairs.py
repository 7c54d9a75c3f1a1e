import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_simplex as pms

TRUTH = {"alpha": [4, 3, 3], "beta": [3, 4, 2], "gamma": 12}
PARTS = ["$a_", "b$", "c"]


@pytest.fixture(scope="module")
def fit():
    pairs = pms.simulate("bicompositional", TRUTH, rows=1000, parts=PARTS, random_seed=1)
    return pms.fit(pairs, "bicompositional", random_seed=1, progressbar=False)


def test_each_region_holds_its_share_of_the_pairs(fit):
    axes = pms.plots.ppc_pairs(fit)
    assert len(axes) == 4
    axes[0].figure.canvas.draw()
    *regions, points = axes[1].collections
    np.testing.assert_allclose(points.get_offsets(), fit.idata.observed_data["x"][..., 1])
    for region, mass in zip(regions, (0.95, 0.8, 0.5), strict=True):
        inside = region.get_paths()[0].contains_points(points.get_offsets())
        assert inside.mean() == pytest.approx(mass, abs=0.05)
    assert axes[1].get_xlabel() == r"b\$ in x"
    assert "> 0.999" in axes[-1].get_title()


def test_chosen_parts_go_on_the_callers_axes(fit):
    _, own = plt.subplots(1, 2)
    assert list(pms.plots.ppc_pairs(fit, ["c"], axes=own)) == list(own)
    assert own[0].get_ylabel() == "c in y"


def test_another_model_is_refused():
    rows = np.random.default_rng(0).dirichlet([3, 4, 5], 50)
    with pytest.raises(ValueError, match="fit to pairs"):
        pms.plots.ppc_pairs(pms.fit(rows, "dirichlet", random_seed=1, progressbar=False))
