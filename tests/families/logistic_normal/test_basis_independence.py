import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from shared_files import shared_table

import pymc_simplex as pms


def pollen():
    return (shared_table("pollen") / 100).replace(0, 0.005)


def sediments(kind):
    return shared_table("sediments_mccammon").query("type == @kind").drop(columns="type")


def correlated(seed, n_rows, n_parts):
    rng = np.random.default_rng(seed)
    mixing = np.diag(rng.lognormal(size=n_parts)) + rng.normal(0, 0.3, (n_parts, n_parts))
    return np.exp(rng.normal(size=(n_rows, n_parts)) @ mixing / 3)


@pytest.mark.parametrize(
    ("table", "statistic", "df", "tolerance"),
    [
        (pollen, 11.007, 3, 5e-4),
        (lambda: sediments("offshore"), 1.101, 1, 5e-4),
        (lambda: sediments("nearshore"), 0, 1, 0),
        (lambda: shared_table("skye_basalts_32"), 324.71, 36, 5e-3),
    ],
)
def test_the_published_statistics(table, statistic, df, tolerance):
    result = pms.basis_independence_test(table())
    assert result.statistic == pytest.approx(statistic, abs=tolerance)
    assert result.df == df
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, df))


def test_omega_follows_the_printed_covariances_inside_and_on_the_boundary():
    inside = pms.basis_independence_test(sediments("nearshore")).omega
    np.testing.assert_allclose(inside, [0.731 - 0.216, 0.494 - 0.216, 0.216], atol=1.5e-3)
    boundary = pms.basis_independence_test(sediments("offshore")).omega
    np.testing.assert_allclose(boundary, [2.978 - 2 * 0.754 + 0.453, 0, 0.453], atol=2e-3)
    assert boundary["silt"] == 0


@pytest.mark.parametrize("seed", range(8))
def test_no_general_optimiser_finds_a_better_omega(seed):
    n_parts = 3 + seed % 4
    amounts = correlated(seed, 12, n_parts)
    cov = np.cov(pms.geometry.alr(amounts).T, bias=True)

    def statistic(roots):
        ratio = np.linalg.solve(np.diag(roots[:-1] ** 2) + roots[-1] ** 2, cov)
        return 12 * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(cov))

    starts = np.random.default_rng(seed).uniform(0.05, 1, (6, n_parts))
    best = min(optimize.minimize(statistic, start).fun for start in starts)
    result = pms.basis_independence_test(amounts)
    assert result.statistic == pytest.approx(best, abs=1e-6)
    assert statistic(np.sqrt(result.omega.to_numpy())) == pytest.approx(result.statistic, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_only_the_narrower_hypothesis_depends_on_the_last_part(seed):
    frame = pd.DataFrame(correlated(seed, 30, 5), columns=list("abcde"))
    wider, main, narrower = (
        [
            pms.basis_independence_test(frame[np.roll(frame.columns, k)], hypothesis=hypothesis)
            for k in range(5)
        ]
        for hypothesis in ("wider", "independent", "narrower")
    )
    for results in (wider, main):
        assert np.ptp([each.statistic for each in results]) < 1e-8
        np.testing.assert_allclose(results[1].omega[frame.columns], results[0].omega, atol=1e-5)
    assert np.ptp([each.statistic for each in narrower]) > 1
    assert wider[0].statistic <= main[0].statistic <= min(r.statistic for r in narrower) + 1e-9
    assert (wider[0].df, main[0].df, narrower[0].df) == (5, 6, 6)
    correlation = np.corrcoef(pms.geometry.alr(frame).T)
    assert narrower[0].statistic == pytest.approx(-30 * np.linalg.slogdet(correlation)[1])
    assert "depends on which part comes last" in str(narrower[0])


def test_the_wider_hypothesis_recovers_a_negative_omega():
    ratios = np.random.default_rng(0).normal(size=(40, 3))
    ratios -= ratios.mean(0)
    white = np.linalg.qr(ratios)[0] * np.sqrt(40)
    amounts = pms.geometry.alr_inv(white @ np.linalg.cholesky(np.diag([1, 2, 3]) - 0.3).T)
    wider = pms.basis_independence_test(amounts, hypothesis="wider")
    assert wider.statistic == 0
    np.testing.assert_allclose(wider.omega, [1, 2, 3, -0.3], atol=1e-5)
    assert pms.basis_independence_test(amounts).statistic > 1


def test_the_bootstrap_matches_an_exact_distribution():
    # With three parts the narrower hypothesis is that one correlation is zero: Student's test.
    amounts = sediments("nearshore")
    exact = stats.pearsonr(*pms.geometry.alr(amounts).to_numpy().T).pvalue
    options = {"hypothesis": "narrower", "bootstrap": 40_000, "random_seed": 1}
    result = pms.basis_independence_test(amounts, **options)
    assert result.bootstrap_pvalue == pytest.approx(exact, abs=0.01)
    assert result.pvalue < exact - 0.05
    assert (
        pms.basis_independence_test(amounts, **options).bootstrap_pvalue == result.bootstrap_pvalue
    )


@pytest.mark.slow
def test_the_bootstrap_holds_its_level_on_fifteen_rows():
    rng, count = np.random.default_rng(2), 300
    results = [
        pms.basis_independence_test(
            rng.lognormal(0, [0.3, 0.5, 0.7, 1, 1], (15, 5)), bootstrap=19, random_seed=rng
        )
        for _ in range(count)
    ]
    for level in (0.05, 0.25):
        rejected = sum(result.bootstrap_pvalue <= level for result in results)
        assert stats.binomtest(rejected, count, level).pvalue > 0.001


def test_the_printed_result_can_be_quoted():
    text = str(pms.basis_independence_test(pollen()))
    assert "73 rows of 4 parts: chi-squared(3) = 11.01, p = 0.0117." in text
    small = str(pms.basis_independence_test(sediments("offshore")))
    assert "on the boundary, at 'silt'" in small
    assert "Pass bootstrap=" in small
    perfect = pms.basis_independence_test(sediments("nearshore"), bootstrap=99)
    assert "bootstrap p = 1 (99 replicates)" in str(perfect)


def test_tables_that_leave_nothing_to_test_are_refused():
    amounts = correlated(0, 20, 4)
    for table, options, message in [
        (amounts[:3], {}, "at least 4"),
        (amounts[:, :2], {}, "no degree of freedom"),
        (amounts[:, :3], {"hypothesis": "wider"}, "at least 4 parts"),
        (np.column_stack([amounts, 2 * amounts[:, 1]]), {}, "'x2'.*'x5' is the same in every row"),
        (amounts * (amounts > 0.7 * amounts.max(1, keepdims=True) / 2), {}, "zeros"),
    ]:
        with pytest.raises(pms.DataError, match=message):
            pms.basis_independence_test(table, **options)
    assert pms.basis_independence_test(amounts[:4]).statistic > 0
    for options in ({"hypothesis": "H1"}, {"bootstrap": True}, {"bootstrap": -1}):
        with pytest.raises((ValueError, TypeError), match=next(iter(options))):
            pms.basis_independence_test(amounts, **options)


def test_the_approximation_of_a_dirichlet_has_its_log_ratio_moments():
    alpha = pd.Series([0.8, 3.0, 12.0, 5.0], list("abcd"))
    ratios = pms.geometry.alr(np.random.default_rng(0).dirichlet(alpha, 200_000))
    mu, cov = pms.logistic_normal_approximation(alpha)
    np.testing.assert_allclose(mu, ratios.mean(0), atol=0.015)
    np.testing.assert_allclose(cov, np.cov(ratios.T), rtol=0.02, atol=0.005)
    assert list(cov.columns) == list("abc")
    batch = pms.logistic_normal_approximation(np.stack([alpha, 2 * alpha]))
    assert batch.cov[1, 0, 1] == pytest.approx(special.polygamma(1, 10))
    with pytest.raises(ValueError, match="positive"):
        pms.logistic_normal_approximation([1, 0])
