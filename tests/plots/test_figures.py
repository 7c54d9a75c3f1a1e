from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from example_tables import simulated_grains, simulated_lake
from matplotlib.path import Path
from scipy import stats
from warning_checks import understated

import pymc_simplex as pms
from pymc_simplex.plots.contours import contours

QUIET = {"random_seed": 1, "progressbar": False}
NAMES = [r"$\frac$", "_b", "Fe/Mg"]


@pytest.fixture(scope="module")
def fit():
    truth = {"alpha": [10, 10, 10], "tau": 17, "p": [0.2, 0.45, 0.35]}
    return pms.fit(pms.simulate("fd", truth, rows=90, parts=NAMES, random_seed=1), "fd", **QUIET)


def drawn(axes):
    np.ravel(axes)[0].figure.canvas.draw()
    return axes


def test_contours_hold_their_mass_and_follow_the_density():
    law = stats.dirichlet([3, 8, 30])
    rows = law.rvs(300_000, random_state=0)
    for mass, (line,) in zip((0.5, 0.95), contours(rows, (0.5, 0.95)), strict=True):
        assert Path(line[:, :2]).contains_points(rows[:20_000, :2]).mean() == pytest.approx(
            mass, abs=0.02
        )
        assert law.logpdf(line.T).std() < 0.15


def test_a_ternary_diagram_shows_every_row_by_cluster(fit):
    ax = drawn(pms.plots.ternary(fit))
    sizes = [len(each.get_offsets()) for each in ax.collections]
    assert sizes[::2] == fit.membership().idxmax(axis=1).value_counts()[NAMES].tolist()
    assert [text.get_text() for text in ax.get_legend().get_texts()][:3] == [
        r"\$\frac\$",
        " _b",
        "Fe/Mg",
    ]


def test_figures_draw_on_the_callers_axes(fit):
    ax = plt.figure().add_subplot(projection="ternary")
    assert pms.plots.ternary(simulated_lake().iloc[:23, :3], centred=True, ax=ax) is ax
    assert len(ax.collections[0].get_offsets()) == 23
    for figure in (pms.plots.density, pms.plots.membership, pms.plots.ppc_correlations):
        ax = plt.figure().add_subplot()
        assert drawn(figure(fit, ax=ax)) is ax
        assert ax.has_data()
    with pytest.raises(ValueError, match="needs empty axes"):
        pms.plots.ternary(fit, ax=ax)


def test_ternary_figures_take_the_place_of_plain_axes(fit):
    figure, plain = plt.subplots(2, 2)
    places = [ax.get_subplotspec() for ax in plain.flat]
    plain[0, 0].set_title("mine")
    one = pms.plots.ternary(fit, ax=plain[0, 0])
    others = pms.plots.ppc_ternary(fit, replicates=2, axes=plain.ravel()[1:])
    assert figure.axes == [one, *others]
    assert [(ax.name, ax.get_subplotspec()) for ax in figure.axes] == [
        ("ternary", place) for place in places
    ]
    assert one.get_title() == "mine"


def test_a_density_is_that_of_the_part(fit):
    ax, values = pms.plots.density(fit, "Fe/Mg"), fit.idata["observed_data"]["x"][:, 2]
    heights, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(heights, np.histogram(values, edges, density=True)[0])
    share, curve = ax.lines[0].get_data()
    law = fit.properties(draws=200).marginal("Fe/Mg")
    exact = np.exp(law.log_density(np.column_stack([share, 1 - share]))).mean("draw")
    np.testing.assert_allclose(curve, exact, atol=0.1 * exact.max().item())


def test_memberships_are_stacked_to_their_sums(fit):
    bands = [each.get_data() for each in pms.plots.membership(fit).patches]
    areas = [(band.values - band.baseline).sum() for band in bands]
    np.testing.assert_allclose(areas, fit.membership().sum())


def test_correlations_are_drawn_with_their_intervals(fit):
    ax = pms.plots.ppc_correlations(fit)
    expected = fit.ppc(**QUIET).loc["correlation"]
    dots = np.vstack([line.get_xydata() for line in ax.lines[:2]])
    np.testing.assert_allclose(dots[dots[:, 1].argsort(), 0], expected["observed"])
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, expected[["lower", "upper"]], atol=0.06)


def test_panels_for_any_number_of_parts(fit):
    counts = pms.fit(simulated_grains(), "dm", **QUIET)
    assert len(drawn(pms.plots.ternary_matrix(counts, ["pine", "fir", "alder"]))) == 3
    assert len(drawn(pms.plots.ppc_marginals(counts))) == 4
    seen, made = (
        ax.collections[0].get_offsets() for ax in pms.plots.ppc_ternary(fit, replicates=1)
    )
    assert seen.shape == made.shape == (90, 2)
    np.testing.assert_allclose(made.mean(0), seen.mean(0), atol=0.06)
    with pytest.raises(ValueError, match="ternary_matrix"):
        pms.plots.ternary(counts)
    with pytest.raises(TypeError, match="takes a Fit"):
        pms.plots.membership(simulated_grains())


def test_the_fitted_curve_is_the_predicted_mean():
    lake = simulated_lake()
    fit = pms.fit(lake, "dirichlet", formula="~ np.log(depth)", **QUIET)
    depth, share = drawn(pms.plots.effects(fit))[2].lines[0].get_data()
    expected = fit.predict({"depth": depth}, mean=True).mean("draw").sel(part="clay")
    np.testing.assert_allclose(share, expected, atol=0.01)
    zones = lake.assign(depth=np.where(lake["depth"] > 40, "$deep$", "shallow"))
    by_zone = pms.fit(zones, "dirichlet", formula="~ depth", **QUIET)
    with understated():
        axes = drawn(pms.plots.effects(by_zone))
    assert len(axes[0].get_xticks()) == 2


def test_figures_of_studies(fit):
    here = QUIET | {"executor": ThreadPoolExecutor(1)}
    plain = pms.fit(fit.idata["observed_data"]["x"].to_pandas(), "dirichlet", **QUIET)
    ranking = pms.compare({"plain": plain, "fd": fit}, **here)
    ax = drawn(pms.plots.compare(ranking))
    np.testing.assert_allclose(
        np.array(ax.containers[0][0].get_xdata(), float), -abs(ranking["elpd_diff"])
    )
    assert [label.get_text() for label in ax.get_yticklabels()] == ["fd", "plain"]
    table = pms.prior_sensitivity(fit, {"wide": {"phi": pz.Gamma(2, 0.01)}}, **here)
    *_, ax = drawn(pms.plots.sensitivity(table, ["p", "phi"]))
    means = [line.get_xdata()[0] for line in ax.lines]
    np.testing.assert_allclose(means, table.xs("phi", level="quantity")["mean"])
    table = pms.prior_sensitivity(plain, **here)
    ax, _ = drawn(pms.plots.sensitivity(table))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table["prior"])
    many = pd.concat([table] * 30, ignore_index=True).rename(str).rename_axis("quantity")
    many["prior"] = np.arange(len(many), dtype=float)
    ax, _ = drawn(pms.plots.sensitivity(many))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), many["prior"][-40:])
    result = pms.simulation_study(
        "dirichlet", {"alpha": [2, 3]}, rows=30, replicates=4, estimators="mle", **here
    )
    _, ax = drawn(pms.plots.study(result))
    np.testing.assert_allclose(
        np.array(ax.containers[0][0].get_xdata(), float), result.table["coverage"]
    )
