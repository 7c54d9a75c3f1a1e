"""Formulas for covariates."""

from collections.abc import Sequence


def columns_used(formulas: Sequence[str]) -> tuple[str, ...]:
    return ()
