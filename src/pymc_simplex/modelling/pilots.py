"""Rough estimates that all families start from. They leave the posterior as it is."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.tables.table import Cell, Table, covariates_of

if TYPE_CHECKING:
    from pymc_simplex.modelling.record import Record

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


def once(function: Callable[[_Key], _Result]) -> Callable[[_Key], _Result]:
    """Keep the result for each table or specification, for as long as that lives."""
    results: Any = WeakKeyDictionary()

    @wraps(function)
    def remembered(key: _Key) -> _Result:
        if key not in results:
            results[key] = function(key)
        return results[key]

    return remembered


def standardised_design(spec: Specification, table: Table) -> np.ndarray:
    """The intercept, and the location's standardised fixed terms."""
    if LOCATION not in spec.predictors:
        return np.ones((table.n_rows, 1))
    return spec.predictors[LOCATION].slopes.standardised(covariates_of(table))


def rough_slopes(spec: Specification, table: Table, logs: np.ndarray) -> np.ndarray:
    """By least squares on the rows' log-proportions."""
    scaled = standardised_design(spec, table)[:, 1:]
    gram = scaled.T @ scaled + np.eye(scaled.shape[1])
    return np.linalg.solve(gram, scaled.T @ (logs - logs.mean(0)))


def shared_start(record: "Record", proportions: np.ndarray) -> Values:
    """For the variables that belong to the options: rough slopes, and no other effect."""
    spec = record.specification
    values = {}
    for name in (*record.standardised, *(x for each in spec.effects for x in each.offsets)):
        values[name] = np.zeros(record.declared[name].shape)
    if "slope" in values:
        values["slope"] = rough_slopes(spec, spec.table, np.log(proportions))
    if spec.has_absent:
        values["presence"] = (spec.table.cells != Cell.ABSENT).mean(0).clip(0.02, 0.98)
    for each in spec.effects:
        values |= each.start()
    return values


def group_variables(spec: Specification) -> list[str]:
    """At a joint maximum they overfit, and make countless modes of a mixture."""
    return [name for each in spec.effects for name in (*each.start(), *each.offsets)]
