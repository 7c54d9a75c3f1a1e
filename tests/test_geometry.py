import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pymc_simplex as pms
from pymc_simplex import geometry as g

X, Y = np.random.default_rng(0).gamma(2, size=(2, 6, 4))
FRAME = pd.DataFrame(X, list("uvwxyz"), ["sand", "Fe/Mg", "clay", "rest"])
CLOSED = X / X.sum(1, keepdims=True)
TRANSFORMS = [(g.alr, g.alr_inv), (g.clr, g.clr_inv), (g.ilr, g.ilr_inv)]


def test_log_ratios_match_their_definitions():
    assert_allclose(g.alr(X, 1), np.log(X[:, [0, 2, 3]] / X[:, [1]]))
    centred = np.log(X / stats.gmean(X, axis=1, keepdims=True))
    assert_allclose(g.clr(X), centred)
    assert_allclose(g.ilr(X), centred @ linalg.helmert(4).T)


def test_summaries_match_their_definitions():
    ratios = np.log(X[:, :, None] / X[:, None, :])
    assert_allclose(g.variation_matrix(X), ratios.var(0, ddof=1), atol=1e-14)
    assert_allclose(g.centre(X), stats.gmean(X) / stats.gmean(X).sum())
    differences = ratios - np.log(Y[:, :, None] / Y[:, None, :])
    assert_allclose(g.aitchison_distance(X, Y), np.sqrt((differences**2).sum((1, 2)) / 8))


def test_perturbation_and_powering_are_linear_in_ilr():
    powers = np.arange(6) - 2.5
    moved = g.perturbation(g.powering(X, powers), Y[0])
    assert_allclose(g.ilr(moved), powers[:, None] * g.ilr(X) + g.ilr(Y[0]))


@pytest.mark.parametrize(("forward", "back"), TRANSFORMS)
def test_inverses_restore_values_and_labels(forward, back):
    assert_allclose(back(forward(X.reshape(2, 3, 4))), CLOSED.reshape(2, 3, 4))
    pd.testing.assert_frame_equal(back(forward(FRAME)), g.closure(FRAME))
    pd.testing.assert_series_equal(back(forward(FRAME.iloc[0])), g.closure(FRAME.iloc[0]))


def test_alr_with_any_reference():
    ratios = g.alr(FRAME, "Fe/Mg")
    assert list(ratios) == ["sand", "clay", "rest"]
    pd.testing.assert_frame_equal(g.alr_inv(ratios), g.closure(FRAME))
    ratios.attrs = {}
    pd.testing.assert_frame_equal(g.alr_inv(ratios, "Fe/Mg", FRAME.columns), g.closure(FRAME))
    assert_allclose(g.alr_inv(ratios, "Fe/Mg")[FRAME.columns], CLOSED)
    assert_allclose(g.alr_inv(g.alr(X, 0), 0), CLOSED)


def test_labels_are_kept_and_aligned():
    assert g.aitchison_distance(FRAME, FRAME.iloc[::-1, ::-1]).max() < 1e-14
    assert g.centre(FRAME).index.equals(FRAME.columns)
    assert g.variation_matrix(FRAME).columns.equals(FRAME.columns)
    assert_allclose(g.centre(g.perturbation(1 / g.centre(FRAME), FRAME)), 0.25)
    pooled = g.amalgamation(FRAME, {"mud": ["clay", "Fe/Mg"]})
    assert list(pooled) == ["mud", "sand", "rest"]
    assert_allclose(pooled["mud"], CLOSED[:, 1:3].sum(1))
    some = g.subcomposition(FRAME.assign(site="a"), ["clay", "sand"])
    assert_allclose(some["clay"], X[:, 2] / (X[:, 0] + X[:, 2]))


def test_extreme_values_stay_finite():
    assert_allclose(g.closure([1e308, 1e308], 100), 50)
    assert_allclose(g.clr_inv([2000, 2000]), 0.5)
    assert_allclose(g.powering([0.1, 0.9], 1e4), [0, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: g.clr(FRAME.assign(clay=0)), "'clay' in row u is 0.*zeros replaced"),
        (lambda: g.closure([[1, 2], [1, -1]]), "Part 1 in row 1 is -1"),
        (lambda: g.closure([[1, 2], [0, 0]]), "zero in row 1"),
        (lambda: g.closure([1, np.nan]), "nan"),
        (lambda: g.closure(FRAME.assign(site="a")), "site"),
        (lambda: g.closure([[1, 2], [1]]), "one length"),
        (lambda: g.subcomposition(FRAME, ["silt"]), "no part 'silt'"),
        (lambda: g.amalgamation(X, {"a": [0, 1], "b": [1]}), "more than one group"),
        (lambda: g.perturbation(X, Y[:, :3]), "do not match"),
        (lambda: g.perturbation(FRAME, FRAME.iloc[1:]), "different labels"),
        (lambda: g.variation_matrix(X[:1]), "2 or more rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(pms.DataError, match=message):
        call()
