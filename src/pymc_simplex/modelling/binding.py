"""Bind a builder to a user's data and arguments."""

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pymc_simplex._lock import in_turn
from pymc_simplex.data.formula import backticks_offered, columns_used
from pymc_simplex.data.parts import MAX_PARTS, MAX_PARTS_OF_WIDE_MODELS
from pymc_simplex.data.prepare import prepare
from pymc_simplex.data.table import Cell, Kind, Table
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.choices import Priors, by_name
from pymc_simplex.modelling.clusters import ClusterBuilder
from pymc_simplex.progress import Stage, reported

if TYPE_CHECKING:
    import pymc as pm

TABLE_ARGUMENTS = (
    *("parts", "rest", "zeros", "detection_limit", "largest", "transpose"),
    *("metadata", "rank", "total"),
)
FORMULAS = ("formula", "precision", "weights")

_MEANT = {"seed": " The seed is random_seed."} | dict.fromkeys(
    ("sheet", "encoding", "separator", "decimal", "header", "last_line"),
    " Read the file with pms.read_table, which takes it.",
)

_BUILDER_DOC = """
Parameters
----------
data : DataFrame, array or path
    The table, a row for each composition.
parts, rest, zeros, detection_limit, largest, transpose, metadata, rank, total
    Which columns are parts, and what their zeros mean, as in `pymc_simplex.fit`.
priors : dict or "weak", optional
    A PreliZ distribution for any of the variables above. ``"weak"`` gives proper priors that
    simulate plausible tables, and yield to data of any precision.

Returns
-------
pymc.Model
    The observed variable is ``x``.
"""


class BuilderFunction(Protocol):
    def __call__(self, data: Any, *, priors: Priors = None, **arguments: Any) -> "pm.Model": ...


def options_of(model: type[Builder]) -> list[inspect.Parameter]:
    mixture = _keyword_only(ClusterBuilder.__init__) if model.with_clusters else []
    return list({each.name: each for each in (*_keyword_only(model.__init__), *mixture)}.values())


def _keyword_only(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return [p for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]


def bind(model: type[Builder], data: Any, priors: Priors, arguments: Mapping[str, Any]) -> Builder:
    chosen = by_name(priors)
    known = [option.name for option in options_of(model)]
    for name in arguments:
        if name not in (*known, *TABLE_ARGUMENTS):
            raise TypeError(
                f"The model {model.name!r} takes no argument {name!r}. "
                f"It takes: {', '.join([*TABLE_ARGUMENTS, 'priors', *known])}."
                f"{_MEANT.get(name, '')}"
            )
    formulas = formulas_in(arguments)
    with backticks_offered(formulas), reported(Stage("Reading the table")):
        table = prepare(
            data,
            model.kind,
            covariates=columns_used(formulas),
            takes_zeros=model.takes_zeros,
            takes_gaps=model.takes_gaps,
            max_parts=MAX_PARTS_OF_WIDE_MODELS if model.takes_many_parts else MAX_PARTS,
            **{name: arguments[name] for name in TABLE_ARGUMENTS if name in arguments},
        )
    options = {name: arguments[name] for name in known if name in arguments}
    record = model.of(table, chosen, **options)
    for design in record.designs:
        design.check_informed(table.informative)
    for regression in (record.regression, record.weighting):
        if regression is not None:
            regression.warn_of_concerns()
    return record


def formulas_in(arguments: Mapping[str, Any]) -> list[str]:
    if not isinstance(arguments.get("weights"), str | None):
        raise TypeError(
            'weights= is a formula for the weights of the clusters, such as "~ diet". Rows cannot '
            "be weighted."
        )
    return [arguments[name] for name in FORMULAS if arguments.get(name) is not None]


def counts_in(data: Any, arguments: Mapping[str, Any]) -> Table | None:
    """The table, if its parts are whole numbers and no argument treats them as measurements."""
    return _quietly_read(data, "counts", arguments)


def is_counts_with_gaps(data: Any, arguments: Mapping[str, Any]) -> bool:
    """Whether the table would be one of counts, but for some empty cells."""
    if any(arguments.get(name) is not None for name in ("zeros", "detection_limit")):
        return False
    table = _quietly_read(data, "proportions", arguments)
    if table is None or table.limits.any() or not (table.cells == Cell.MISSING).any():
        return False
    amounts = table.values * table.scale[:, None]
    return np.allclose(amounts, amounts.round(), rtol=1e-9, atol=0)


def _quietly_read(data: Any, kind: Kind, arguments: Mapping[str, Any]) -> Table | None:
    options = {name: arguments[name] for name in TABLE_ARGUMENTS if name in arguments}
    options |= {"max_parts": sys.maxsize, "takes_zeros": True, "takes_gaps": True}
    covariates = columns_used(formulas_in(arguments))
    with warnings.catch_warnings(action="ignore"):
        try:
            return prepare(data, kind, covariates=covariates, **options)
        except DataError:
            return None


def builder_of(model: type[Builder]) -> BuilderFunction:
    """The public function that returns this model as a ``pm.Model``."""

    @in_turn
    def build(data: Any, *, priors: Priors = None, **arguments: Any) -> "pm.Model":
        return bind(model, data, priors, arguments).build()

    signature = inspect.signature(build)
    data, priors, _ = signature.parameters.values()
    table_arguments = [p for p in _keyword_only(prepare) if p.name in TABLE_ARGUMENTS]
    shown = [data, *table_arguments, priors, *options_of(model)]
    build.__signature__ = signature.replace(parameters=shown)  # type: ignore[attr-defined]
    build.__name__ = build.__qualname__ = model.name
    build.__module__ = "pymc_simplex.models"  # Where pickle and help() will look for it.
    build.__doc__ = f"{inspect.getdoc(model)}\n{_BUILDER_DOC}"
    return build
