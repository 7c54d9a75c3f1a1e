import numpy as np
import pandas as pd
import preliz as pz
import pytest
from model_checks import check_model, draws_of, first_start, record_of

import pymc_simplex as pms

TRUTH = {"alpha": np.array([40.0, 2, 8, 15]), "scale": np.array([0.1, 3, 1, 0.1])}
ROWS = pd.DataFrame({"id": np.repeat(list("abcd"), 4), "time": [0.0, 1, 2, 4] * 4})
ROWS["arm"] = ROWS["id"] < "c"


def table_of(name, rows=16):
    totals = 200 if name == "scaled_dm" else None
    return pms.simulate(name, TRUTH, rows=rows, totals=totals, random_seed=1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("scaled_dirichlet", {}),
        ("scaled_dirichlet", {"formula": "~ arm", "precision": "~ time"}),
        ("scaled_dirichlet", {"formula": "~ arm + time + (time | id)"}),
        pytest.param("scaled_dm", {"formula": "~ arm"}, marks=pytest.mark.slow),
    ],
)
def test_the_sampler_sees_the_pymc_model(name, options):
    table = table_of(name)
    record = record_of(name, table.join(ROWS), parts=list(table), **options)
    check_model(record, backends=name == "scaled_dm")
    target, point = first_start(record)
    point = point + np.random.default_rng(0).normal(0, 0.3, (1, len(point)))
    np.testing.assert_allclose(target.points_of(target.values_at(point)), point, atol=1e-8)


def test_a_coefficient_multiplies_the_shape_and_so_the_mean_amount():
    truth = {
        "alpha": [20, 5, 9],
        "coef": [[0.5, 0, -0.5], [0.6, -0.3, -0.3]],
        "precision_coef": [0.3],
    }
    rows = pd.DataFrame({"x": np.repeat([-1.0, 1.0], 20_000)})
    table = pms.simulate("scaled_dirichlet", truth, covariates=rows, formula="~ x", random_seed=1)
    rng, scale = np.random.default_rng(2), np.exp(truth["coef"][0]) / truth["alpha"]
    amounts = rng.gamma(truth["alpha"] * np.exp(rows[["x"]].to_numpy() * [0.9, 0, 0]), scale)
    expected = pd.DataFrame(amounts / amounts.sum(1, keepdims=True)).groupby(rows["x"])
    for statistic in ("mean", "std"):
        np.testing.assert_allclose(
            table.groupby("x").agg(statistic), expected.agg(statistic), rtol=0.03
        )


@pytest.mark.filterwarnings("ignore::pymc_simplex.DataWarning")
@pytest.mark.parametrize("n_censored", [1, 2])
def test_censored_cells_against_simulation(n_censored):
    """Rows near the measured ones, among exact draws, give the probability and the hidden mean."""
    row = np.array([[0.45, 0.5, 0.0, 0.0] if n_censored == 2 else [0.3, 0.3, 0.4, 0.0]])
    options = {"zeros": "censored", "detection_limit": 0.1}
    if n_censored == 2:
        options["detection_limit"] = {"x3": 0.6, "x4": 0.15}
    record = record_of(
        "scaled_dirichlet", np.vstack([row, table_of("scaled_dirichlet")]), **options
    )
    first, size = record.table.take(slice(1)), 4 - n_censored
    x = table_of("scaled_dirichlet", 1_500_000).to_numpy()
    x = x / x[:, :size].sum(1, keepdims=True)
    near = (abs(x - first.values)[:, : size - 1] < 0.015).all(1)
    kept = x[near & (x < first.limits)[:, size:].all(1)]
    draws = draws_of(record, [TRUTH] * 4000)
    density = len(kept) / len(x) / 0.03 ** (size - 1)
    found = np.exp(record.pointwise({k: v[:1] for k, v in draws.items()}, first)[0, 0])
    assert found == pytest.approx(density, rel=4 / np.sqrt(len(kept)))
    hidden = record.at(first).draw_unseen(draws, np.random.default_rng(0))[:, 0, size:]
    error = hidden.std(0) * np.sqrt(1 / len(kept) + 1 / len(hidden))
    assert (abs(hidden.mean(0) - kept[:, size:].mean(0)) < 4 * error).all()


@pytest.mark.filterwarnings("ignore::pymc_simplex.DataWarning")
def test_latent_proportions_against_importance_sampling():
    counts = np.array([[3, 0, 9, 1], [0, 0, 0, 0]])
    record = record_of("scaled_dm", np.vstack([counts, table_of("scaled_dm")]))
    draws = draws_of(record, [TRUTH] * 4000)
    latent = record.at(record.table.take(slice(2))).draw_unseen(draws, np.random.default_rng(0))
    prior = table_of("scaled_dirichlet", 400_000).to_numpy()
    for found, row in zip(latent.swapaxes(0, 1), counts, strict=True):
        expected = np.average(prior, 0, np.exp(np.log(prior) @ row))
        assert (abs(found.mean(0) - expected) < 4.5 * found.std(0) / np.sqrt(4000)).all()


def test_the_limits_on_parts():
    counts = np.random.default_rng(0).poisson(3, (4, 2001))
    for name in ("dm", "scaled_dm"):
        assert record_of(name, counts[:, 1:]).table.n_parts == 2000
        with pytest.raises(pms.DataError, match="at most 2,000"):
            record_of(name, counts)
    with pytest.raises(pms.DataError, match=r"at most 500 .* 'lognormal_multinomial' take 5,000"):
        record_of("efdm", counts[:, 1:])


def test_a_bounded_prior_leaves_the_plain_coordinates():
    priors = {"alpha_offset": pz.Uniform(-3, 3)}
    record = record_of("scaled_dm", table_of("scaled_dm"), priors)
    assert record.hints.coordinates(record) == []
