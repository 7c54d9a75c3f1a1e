import itertools
import time

import hybrid_reference as reference
import numpy as np
import pytest
from hybrid_reference import BETA, TABLE_9
from scipy import stats
from shared_files import shared_table

import pymc_simplex as pms
from pymc_simplex.families.hybrid.score_matching.equations import (
    FactorialEquations,
    HybridEquations,
    Weights,
)

WEIGHTS = ["capped_min", "min", "capped_product", "product"]
TRUTH = {"A": np.array([[-12.0, 4], [4, -9]]), "b": np.array([3.0, 2]), "beta": [0.5, 0, 0.3]}


@pytest.fixture(scope="module")
def rows():
    return pms.simulate("hybrid", TRUTH, rows=30_000, random_seed=1)


def assert_near(found, truth, names):
    for name in names:
        assert np.all(abs(found.params[name] - truth[name]) <= 4 * found.se[name])


@pytest.mark.parametrize("cap", [0.01, None])
def test_table_9(cap):
    found = pms.score_matching(shared_table("microbiome_92x5") / 2000, beta=BETA, b=0, cap=cap)
    np.testing.assert_allclose(found.params["A"], TABLE_9, rtol=5e-6)
    ratios = (found.params["A"] / found.se["A"])[np.triu_indices(4)]
    printed = [-5.39, 1.49, 2.41, -0.4, -2.17, -0.0505, 1.78, -2.23, 0.758, -2.06]
    assert [float(f"{ratio:.3g}") for ratio in ratios] == printed
    assert found.summary().loc["A[TM7, Actinobacteria]", "z"] == pytest.approx(2.41, abs=0.005)
    assert len(found.summary()) == 10
    assert "capped_min" in repr(found)


@pytest.mark.parametrize("weight", WEIGHTS)
def test_every_weight_is_consistent(rows, weight):
    found = pms.score_matching(rows, beta=TRUTH["beta"], weight=weight)
    assert_near(found, TRUTH, ["A", "b"])
    assert found.se["A"].max() < 0.5


def test_b_can_be_held_anywhere_and_a_can_be_diagonal(rows):
    assert_near(pms.score_matching(rows, beta=TRUTH["beta"], b=TRUTH["b"]), TRUTH, ["A", "b"])
    truth = {"A": np.diag([-30.0, -10, -20]), "b": np.array([5.0, 0, 2]), "beta": np.zeros(4)}
    sample = pms.simulate("hybrid", truth, rows=20_000, random_seed=1)
    found = pms.score_matching(sample, beta=0, diagonal=True)
    assert_near(found, truth, ["A", "b"])
    assert len(found.summary()) == 6


@pytest.mark.parametrize(
    ("truth", "name", "options"),
    [
        (TRUTH, "A", {"beta": TRUTH["beta"]}),
        (TRUTH, "b", {"beta": TRUTH["beta"], "estimator": "factorial"}),
        (TRUTH | {"A": np.zeros((2, 2)), "b": [0, 0]}, "beta", {"estimator": "dirichlet"}),
        (TRUTH | {"A": np.zeros((2, 2)), "b": [0, 0]}, "beta", {"estimator": "dirichlet_moments"}),
    ],
)
def test_standard_errors_match_the_spread_of_estimates(truth, name, options):
    tables = pms.simulate("hybrid", truth, rows=150 * 1500, random_seed=1).to_numpy()
    if options.get("estimator") == "factorial":
        tables = np.random.default_rng(1).multinomial(60, tables)
    found = [pms.score_matching(table, **options) for table in tables.reshape(150, 1500, 3)]
    estimates = np.array([each.params[name] for each in found])
    typical = np.mean([each.se[name] for each in found], 0)
    np.testing.assert_allclose(typical, estimates.std(0), rtol=0.2)
    assert np.all(abs(estimates.mean(0) - truth[name]) < 0.5 * typical)


@pytest.mark.parametrize("diagonal", [False, True])
def test_factorial_moments_are_exactly_unbiased(diagonal):
    u, beta, total = np.array([[0.2, 0.5, 0.3]]), np.array([-0.5, 0, 1]), 8
    counts = np.array([c for c in itertools.product(range(9), repeat=3) if sum(c) == total])
    theta = np.array([-3.0, 2, 1, 4, -1])[: 4 if diagonal else 5]
    each_row = np.vstack(list(FactorialEquations(counts, beta, diagonal).rows(theta)))
    latent = HybridEquations(u, beta, Weights.of(u, True, np.inf), diagonal)
    expected = next(latent.rows(theta))[0] * u.prod()
    np.testing.assert_allclose(stats.multinomial.pmf(counts, total, u[0]) @ each_row, expected)


def test_small_totals_bias_only_the_estimate_from_proportions():
    counts = pms.simulate(
        "hybrid_multinomial", reference.CONCAVE, rows=20_000, totals=30, random_seed=1
    )
    assert_near(
        pms.score_matching(counts, beta=0, b=0, estimator="factorial"), reference.CONCAVE, "A"
    )
    # The paper's table 5 has errors of 7.63 and 11.71 on the diagonal.
    biased = pms.score_matching(counts, beta=0, b=0, cap=0.1).params["A"]
    np.testing.assert_allclose(
        (biased - reference.CONCAVE["A"]).diagonal(), [7.63, 11.71], rtol=0.2
    )


def test_rows_too_small_for_factorial_moments_are_left_out():
    counts = pms.simulate("hybrid_multinomial", TRUTH, rows=200, totals=40, random_seed=1).values
    options = {"beta": 0, "estimator": "factorial"}
    with pytest.warns((pms.DataNotice, pms.DataWarning)) as caught:
        found = pms.score_matching(np.vstack([counts, [2, 2, 2], [0, 0, 0]]), **options)
    assert any("2 rows with a total below 7" in str(each.message) for each in caught)
    np.testing.assert_allclose(found.params["A"], pms.score_matching(counts, **options).params["A"])


@pytest.mark.parametrize("weight", WEIGHTS)
def test_the_dirichlet_estimator(weight):
    beta = np.array([-0.5, 0.7, 540])
    rows = np.random.default_rng(1).dirichlet(beta + 1, 20_000)
    assert_near(
        pms.score_matching(rows, estimator="dirichlet", weight=weight), {"beta": beta}, ["beta"]
    )


@pytest.mark.parametrize("weight", ["min", "product"])
def test_the_dirichlet_estimator_takes_a_zero_as_a_limit(weight):
    rows = np.random.default_rng(1).dirichlet([2, 3, 4], 100)
    tables = [np.vstack([rows, [tiny, 0.4, 0.6]]) for tiny in (0, 1e-14)]
    found = [pms.score_matching(each, estimator="dirichlet", weight=weight) for each in tables]
    np.testing.assert_allclose(*(each.params["beta"] for each in found))


def test_the_moment_estimator_gives_the_papers_model_7():
    found = pms.score_matching(shared_table("microbiome_92x5"), estimator="dirichlet_moments")
    beta = found.params["beta"]
    np.testing.assert_allclose([*beta[:2], beta[2:].sum() + 2], [-0.5, 0.7, 540], rtol=0.01)


@pytest.mark.slow
def test_fifty_parts_take_seconds():
    rows = np.random.default_rng(1).dirichlet(np.full(50, 2.0), 10_000)
    start = time.thread_time()
    z = pms.score_matching(rows, beta=1).summary()["z"]
    assert time.thread_time() - start < 20
    assert len(z) == 49 * 50 / 2 + 49
    assert 0.6 < z.std() < 1.4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "holds beta fixed"),
        ({"beta": -1}, "above -1"),
        ({"beta": [0, 0]}, "one for each part"),
        ({"beta": 0, "b": [0, 0, 0]}, "each part but the last"),
        ({"beta": 0, "weight": "max"}, "no weight"),
        ({"beta": 0, "estimator": "ml"}, "no estimator"),
        ({"beta": 0, "cap": 0}, "between 0 and 1"),
        ({"beta": 0, "cap": 0.1, "weight": "min"}, "take a cap"),
        ({"beta": 0, "estimator": "factorial", "weight": "min"}, "no choice of weight"),
        ({"beta": 0, "estimator": "dirichlet"}, "takes no beta"),
    ],
)
def test_bad_options(rows, options, message):
    with pytest.raises(ValueError, match=message):
        pms.score_matching(rows[:50], **options)


def test_data_that_determine_nothing(rows):
    with pytest.raises(pms.DataError, match="do not determine the 5 parameters"):
        pms.score_matching(rows[:2], beta=0)
    with pytest.raises(pms.DataError, match="rows with no zero"):
        pms.score_matching(rows[:30].to_numpy() * np.tile(1 - np.eye(3), (10, 1)), beta=0)
    with pytest.raises(pms.DataError, match="at most 100 parts"):
        pms.score_matching(np.random.default_rng(1).dirichlet(np.ones(120), 200), beta=0)
    with pytest.warns(pms.FitWarning, match="every row is capped"):
        pms.score_matching(rows[:50], beta=0, cap=1e-9)
