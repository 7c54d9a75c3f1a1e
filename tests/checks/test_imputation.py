"""``Fit.impute`` against planted values, and against rejection sampling with NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_simplex as pms

ALPHA = {"a": 2.0, "b": 5.0, "c": 8.0, "d": 15.0}
N_ROWS, DRAWS, PROB = 1000, 1000, 0.8
LIMIT = 3.0  # In percent. About a fifth of "a" lies below it.
HIDDEN = 0.2  # Most rows stay whole, so the parameters' error is small beside the binomial one.
ERRORS = 3.5  # Some comparison here exceeds this many standard errors in about one table of 70.


def imputation(seed):
    """True percentages, the same with gaps, the imputed cells and the posterior's draws."""
    rng = np.random.default_rng(seed)
    truth = pd.DataFrame(100 * rng.dirichlet(list(ALPHA.values()), N_ROWS), columns=list(ALPHA))
    table = truth.copy()
    table.loc[truth["a"] < LIMIT, "a"] = 0.0
    table.loc[rng.random(N_ROWS) < HIDDEN, "b"] = np.nan
    fit = pms.fit(
        table,
        "dirichlet",
        zeros="censored",
        detection_limit=LIMIT,
        chains=4,
        draws=DRAWS // 4,
        random_seed=seed,
        progressbar=False,
    )
    cells = fit.impute(prob=PROB, draws=DRAWS, random_seed=seed)
    return truth, table, cells, fit.idata.posterior["alpha"].to_numpy().reshape(DRAWS, len(ALPHA))


@pytest.fixture(scope="module")
def imputed():
    return imputation(1)


def by_rejection(row, alphas, rng):
    """A row for each draw of the parameters: Gamma amounts, scaled to the row's measured sum."""
    measured, amounts = row > 0, np.empty_like(alphas)
    # The limit is a share of the whole row, unless a missing cell leaves the whole unknown.
    limit = LIMIT if np.isnan(row).any() else row.sum() * LIMIT / (100 - LIMIT)
    pending = np.arange(len(alphas))
    while pending.size:
        tried = rng.gamma(alphas[pending])
        amounts[pending] = tried * row[measured].sum() / tried[:, measured].sum(1, keepdims=True)
        pending = pending[~measured[0] & (amounts[pending, 0] >= limit)]
    return amounts


def test_each_gap_is_imputed_and_nothing_else(imputed):
    _, table, cells, _ = imputed
    expected = {(row, "a"): "censored" for row in table.index[table["a"] == 0]}
    expected |= {(row, "b"): "missing" for row in table.index[table["b"].isna()]}
    assert cells["cell"].to_dict() == expected


@pytest.mark.parametrize("part", ["a", "b"])
def test_the_intervals_cover_the_planted_values_at_their_nominal_rate(imputed, part):
    truth, _, cells, _ = imputed
    found = cells.xs(part, level="part")
    covered = truth.loc[found.index, part].between(found["lower"], found["upper"])
    error = np.sqrt(PROB * (1 - PROB) / len(found))
    assert covered.mean() == pytest.approx(PROB, abs=ERRORS * error)


@pytest.mark.parametrize("n_gaps", [1, 2])
@pytest.mark.parametrize("part", ["a", "b"])
def test_the_moments_and_intervals_are_those_of_rejection_sampling(imputed, part, n_gaps):
    _, table, cells, alphas = imputed
    found, rng = cells.xs(part, level="part"), np.random.default_rng(0)
    found = found[(~(table.loc[found.index] > 0)).sum(axis=1) == n_gaps]
    differences = []
    for cell in found.itertuples():
        rows = by_rejection(table.loc[cell.Index].to_numpy(), alphas, rng)
        draws = rows[:, table.columns.get_loc(part)]
        lower, upper = np.quantile(draws, [(1 - PROB) / 2, (1 + PROB) / 2])
        expected = draws.mean(), draws.std(), lower, upper
        differences.append(np.subtract([cell.mean, cell.sd, cell.lower, cell.upper], expected))
    # Given the parameters' draws, the rows' errors are independent.
    assert (np.abs(np.mean(differences, 0)) < ERRORS * stats.sem(differences)).all()
