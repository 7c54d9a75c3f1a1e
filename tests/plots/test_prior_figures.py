"""The predictive figures before any fit, and on a scale that shows rare parts."""

import numpy as np
import pytest

import pymc_simplex as pms


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    return rng.multinomial(2000, rng.dirichlet([0.3, 20, 30], 100))


def test_they_take_a_prior_predictive(counts):
    tree = pms.prior_predictive(counts, "dm", priors="weak", draws=50, random_seed=1)
    first = pms.plots.ppc_ternary(tree, replicates=1)[1]
    assert "Prior" in first.texts[0].get_text()
    assert len(first.collections[0].get_offsets()) == 100
    assert pms.plots.density(tree, "x2").lines[0].get_label() == "Prior predictive"
    seen = pms.plots.ppc_correlations(tree).lines[:2]
    expected = np.corrcoef(counts.T)[np.triu_indices(3, 1)]
    np.testing.assert_allclose(
        sorted(x for line in seen for x in line.get_xdata()), sorted(expected)
    )


def test_a_rare_part_has_a_log_scale_and_its_zeros_are_given(counts):
    fit = pms.fit(counts, "dm", random_seed=1, progressbar=False)
    axes = pms.plots.ppc_marginals(fit)
    assert [ax.get_xscale() for ax in axes] == ["log", "linear", "linear"]
    zeros = np.mean(counts[:, 0] == 0)
    assert axes[0].get_title().startswith(f"Zeros: {zeros:.0%}")
    heights, edges, _ = axes[0].patches[0].get_data()
    assert heights @ np.diff(np.log10(edges)) == pytest.approx(1 - zeros)
    assert pms.plots.density(fit, scale="linear").get_xscale() == "linear"


def test_pairs_before_a_fit():
    rng = np.random.default_rng(0)
    pairs = tuple(rng.dirichlet([3, 4, 5], (2, 20)))
    tree = pms.prior_predictive(pairs, "bicompositional", priors="weak", draws=20, random_seed=1)
    assert len(pms.plots.ppc_pairs(tree)) == 3
    assert pms.plots.ppc_marginals(tree)[3].get_xlabel() == "Share of y: x1"


@pytest.mark.parametrize("model", ["fd", "hybrid"])
def test_a_default_that_simulates_corners_says_so(model):
    rows = np.random.default_rng(0).dirichlet([5, 6, 7], 30)
    with pytest.warns(pms.DataNotice, match='corner.*priors="weak"'):
        pms.prior_predictive(rows, model, draws=50, random_seed=1)
