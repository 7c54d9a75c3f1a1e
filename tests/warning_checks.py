"""Warnings that a test expects."""

import warnings

import pytest

import pymc_simplex as pms


def understated():
    return pytest.warns(pms.FitWarning, match="Sizes are understated")


def summary_of(fit):
    """It must warn if it marks a coefficient as understated, and else say nothing."""
    with warnings.catch_warnings(record=True, action="always", category=pms.FitWarning) as said:
        table = fit.summary()
    starts = [str(each.message)[:21] for each in said]
    assert starts == ["Sizes are understated"] * ("understated" in table)
    return table


def loo_of(fit):
    """It must warn if a Pareto k is high, and else say nothing. In a small table, chance may put
    one row's over the limit."""
    with warnings.catch_warnings(record=True, action="always", category=pms.FitWarning) as said:
        found = fit.loo()
    n_high = int((found.pareto_k > found.good_k).sum())
    assert n_high <= 1
    assert [str(each.message)[:17] for each in said] == ["LOO is unreliable"] * n_high
    return found
