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
