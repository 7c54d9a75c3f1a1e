import mixture_reference
import numpy as np
import pandas as pd
import pytest
from example_tables import all_oils
from model_checks import record_of
from scipy import integrate, special, stats
from shared_files import shared_table

import pymc_simplex as pms

pytestmark = pytest.mark.filterwarnings("ignore::pymc_simplex.DataWarning")
TRUTH = {"alpha": [1.5, 2.5, 4, 6], "p": [0.1, 0.2, 0.3, 0.4], "tau": [3, 1, 4, 7]}
DRAW = {name: np.array([value], float) for name, value in TRUTH.items()}
FULL = [10.0, 20.0, 30.0, 40.0]


def record_with(row, **options):
    return record_of("efd", pd.DataFrame([row, FULL], columns=list("abcd")), **options)


def joint(hidden, measured):
    """The density of the hidden parts' ratios to the measured sum, and of the measured shares."""
    amounts = np.stack(np.broadcast_arrays(*hidden, *measured))
    size = amounts.sum(0)
    laws = mixture_reference.components(**TRUTH)
    return sum(w * stats.dirichlet.pdf(amounts / size, a) for w, a in laws) / size**4


def test_one_censored_cell_against_quadrature():
    record = record_with(["<5", 20.0, 30.0, 50.0])
    expected = integrate.quad(lambda t: joint([t], [0.2, 0.3, 0.5]), 0, 5 / 95)[0]
    assert record.pointwise(DRAW, record.table)[0, 0] == pytest.approx(np.log(expected), abs=1e-7)


def test_two_censored_cells_against_quadrature():
    record = record_with(["<5", "<12", 40.0, 60.0])
    nodes, weights = special.roots_sh_legendre(200)
    first, second = record.table.limits[0, :2]
    values = joint([np.repeat(first * nodes, 200), np.tile(second * nodes, 200)], [0.4, 0.6])
    expected = first * second * weights @ values.reshape(200, 200) @ weights
    assert record.pointwise(DRAW, record.table)[0, 0] == pytest.approx(np.log(expected), abs=1e-5)


def test_a_missing_cell_is_integrated_out():
    record = record_with([np.nan, 20.0, 30.0, 50.0])
    expected = integrate.quad(
        lambda t: joint([t], [0.2, 0.3, 0.5]), 1e-12, 200, points=[0.1, 1, 5]
    )[0]
    assert record.pointwise(DRAW, record.table)[0, 0] == pytest.approx(np.log(expected), abs=1e-6)


def test_an_absent_part_leaves_the_subcomposition_and_its_pattern():
    record = record_with([0, 20.0, 30.0, 50.0], zeros="absent")
    presence = np.array([0.6, 0.9, 0.8, 0.7])
    others = pms.properties("efd", **TRUTH).subcomposition(["x2", "x3", "x4"])
    pattern = 0.4 * 0.9 * 0.8 * 0.7 / (1 - np.prod(1 - presence))
    expected = others.log_density([0.2, 0.3, 0.5]).item() + np.log(pattern)
    found = record.pointwise(DRAW | {"presence": presence[None]}, record.table)
    assert found[0, 0] == pytest.approx(expected)


def test_a_censored_cell_is_drawn_from_its_conditional_distribution():
    record = record_with(["<5", 20.0, 30.0, 50.0])
    draws = {name: np.repeat(value, 4000, 0) for name, value in DRAW.items()}
    drawn = record.at(record.table).draw_unseen(draws, np.random.default_rng(0))[:, 0, 0]
    grid = np.linspace(1e-9, 5 / 95, 400)
    mass = integrate.cumulative_trapezoid(joint([grid], [0.2, 0.3, 0.5]), grid, initial=0)
    assert stats.kstest(drawn, lambda t: np.interp(t, grid, mass / mass[-1])).pvalue > 1e-3


@pytest.mark.slow
def test_imputed_cells_cover_what_was_hidden():
    table = 100 * pms.simulate("dirichlet", {"alpha": [3, 6, 9, 12]}, rows=400, random_seed=1)
    seen = table.copy()
    seen.loc[seen["x1"] < 6, "x1"] = 0
    seen.loc[::4, "x3"] = np.nan
    fit = pms.fit(
        seen, "dirichlet", zeros="censored", detection_limit=6, random_seed=1, progressbar=False
    )
    cells = fit.impute(prob=0.8, random_seed=1)
    truth = table.stack()[cells.index]
    covered = ((cells["lower"] < truth) & (truth < cells["upper"])).groupby(cells["cell"]).mean()
    np.testing.assert_allclose(covered[["censored", "missing"]], 0.8, atol=0.13)
    assert (cells.query("cell == 'censored'")["upper"] < 6).all()
    assert fit.ppc(random_seed=1, progressbar=False)["flagged"].mean() < 0.1
    assert not fit.loo().warning


@pytest.mark.slow
def test_oils_fit_with_their_zeros_censored():
    oils = all_oils().iloc[2::6]
    fit = pms.fit(oils, "efd", zeros="censored", random_seed=1, progressbar=False)
    assert fit.diagnose().ok
    assert len(fit.impute(random_seed=1)) == (oils == 0).to_numpy().sum() > 0


def test_the_tills_fit_with_absent_parts():
    table = shared_table("glacial_tills")
    fit = pms.fit(table, "dirichlet", zeros="absent", random_seed=1, progressbar=False)
    assert fit.diagnose().ok
    present = (table.iloc[:, :4] > 0).sum()
    np.testing.assert_allclose(fit._draws["presence"].mean(0), (present + 1) / 94, atol=0.005)
    assert not fit.ppc(random_seed=1, progressbar=False).loc["zeros", "flagged"].any()
