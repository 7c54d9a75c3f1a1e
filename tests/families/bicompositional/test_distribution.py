import numpy as np
import pymc as pm
import pytest
from distribution_checks import Case, DistributionChecks, evaluate
from pair_reference import Grid
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import pymc_simplex as pms


class TestBicompositionalDirichlet(DistributionChecks):
    case = Case(
        pms.BicompositionalDirichlet,
        {"alpha": [4.1, 3.4, 5.3], "beta": [3.2, 6.3, 4.1], "gamma": 3.0},
        {"alpha": [6.0, 7.0, 5.0], "beta": [8.0, 5.5, 7.0], "gamma": -1.6},
        lambda value, **parameters: Grid(**parameters).log_density(*value),
        lambda **parameters: Grid(**parameters).moments,
        [
            {"alpha": [4.1, 0, 5.3]},
            {"beta": [-1, 2, 3]},
            {"beta": [np.inf, 2, 3]},
            {"gamma": -10.71},
            {"gamma": np.nan},
            {"gamma": 10_001},
        ],
        lambda parts: {"alpha": np.ones(parts), "beta": np.ones(parts), "gamma": 1.5},
        compiled=False,  # The test of the builder samples it on the default backend.
    )


def test_no_gamma_leaves_two_dirichlets():
    value = np.array([[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]])
    found = evaluate(pm.logp(pms.BicompositionalDirichlet.dist([2, 3, 4], [1, 2, 1], 0), value))
    expected = stats.dirichlet.logpdf(value[0], [2, 3, 4])
    assert found == pytest.approx(expected + stats.dirichlet.logpdf(value[1], [1, 2, 1]), abs=1e-9)


def test_the_density_ends_exactly_at_the_bound_of_the_strip():
    def logp(gamma):
        pair = pms.BicompositionalDirichlet.dist([1, 1, 2], [4, 3, 6], gamma)
        return evaluate(pm.logp(pair, np.full((2, 3), 1 / 3)))

    assert np.isfinite(logp(-5.999))
    with pytest.raises(ParameterValueError, match="at least one from each"):
        logp(-6)


def test_shapes_that_disagree_are_refused():
    with pytest.raises(ValueError, match="beta must hold"):
        pms.BicompositionalDirichlet.dist([1, 2, 3], [1, 2], 0)
    with pytest.raises(ValueError, match="at least two parts"):
        pms.BicompositionalDirichlet.dist([1], [1], 0)
