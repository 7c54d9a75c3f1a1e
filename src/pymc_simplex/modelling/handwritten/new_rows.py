"""New rows for a model that the user wrote, which are new values of its ``pm.Data``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_simplex._common.wording import quoted
from pymc_simplex.backend.evaluation import reached_from, value_of
from pymc_simplex.backend.lowering import Lowering
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.tables.table import Table

_AS_DATA = 'Give the model each covariate as pm.Data, as in z = pm.Data("z", table["z"])'


def row_data(graph: ModelGraph, table: Table) -> Values:
    """The ``pm.Data`` that the observed distribution reads, and that have a value for each row."""
    reached = reached_from(graph.parameters, graph.givens)
    arrays = {k: graph.shared_values[v] for k, v in graph.data.items() if v in reached}
    return {name: each for name, each in arrays.items() if each.shape[:1] == (table.n_rows,)}


def _holds_totals(array: np.ndarray, table: Table) -> bool:
    return table.kind == "counts" and np.array_equal(array.ravel(), table.values.sum(1))


def fitted_covariates(graph: ModelGraph, table: Table) -> pd.DataFrame:
    """Those of the ``row_data`` that are no totals. A matrix has an array in each cell."""
    arrays = row_data(graph, table)
    arrays = {name: each for name, each in arrays.items() if not _holds_totals(each, table)}
    return pd.DataFrame(with_rows_as_cells(arrays), table.rows)


def with_rows_as_cells(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {k: list(np.asarray(v)) if np.ndim(v) > 1 else v for k, v in arrays.items()}


def data_for(graph: ModelGraph, table: Table, rows: Rows) -> Values:
    data = {}
    for name, fitted in row_data(graph, table).items():
        if name in rows.frame:
            data[name] = _like(name, rows.frame[name], fitted)
        elif _holds_totals(fitted, table):
            totals = np.ones(rows.count) if rows.totals is None else rows.totals
            data[name] = np.reshape(totals, (-1, *fitted.shape[1:])).astype(fitted.dtype)
        else:
            raise DataError(f"The model's pm.Data {name!r} needs a value for each new row. Add it.")
    _check_indices(graph, data)
    return data


def _check_indices(graph: ModelGraph, data: Values) -> None:
    """An index past the end would be an obscure error, and a negative one no error at all."""
    for each in ancestors(graph.parameters):
        node = each.owner
        if node is None or not type(node.op).__name__.startswith("AdvancedSubtensor"):
            continue
        for name in (name for name in data if graph.data[name] in node.inputs[1:]):
            try:
                Lowering(graph.givens | _at_initial_values(graph, data)).value(each)
                is_inside = data[name].min() >= min(graph.shared_values[graph.data[name]].min(), 0)
            except IndexError:
                is_inside = False
            except NotImplementedError:  # The backend lacks an operation, and PyTensor will tell.
                continue
            if not is_inside:
                raise DataError(
                    f"The model's pm.Data {name!r} is an index, and the model has no element for "
                    "some of its new values. Give codes that were fitted."
                )


def _at_initial_values(graph: ModelGraph, data: Values) -> dict[Variable, Any]:
    known = {graph.inputs[name]: value for name, value in graph.initial_values.items()}
    return known | {graph.data[name]: value for name, value in data.items()}


def _like(name: str, column: pd.Series, fitted: np.ndarray) -> np.ndarray:
    try:
        values = np.array(column.tolist(), float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    is_exact = np.isfinite(values).all() and (fitted.dtype.kind == "f" or not (values % 1).any())
    if values.shape[1:] != fitted.shape[1:] or not is_exact:
        kind = "numbers" if fitted.dtype.kind == "f" else "whole numbers"
        raise DataError(
            f"The model's pm.Data {name!r} holds {kind}, with the shape {fitted.shape[1:]} in each "
            "row. Give the new rows values like those."
        )
    return values.astype(fitted.dtype)


def check_rows_stand_alone(graph: ModelGraph, table: Table, any_number: bool) -> None:
    """Refuse a model in which a row's distribution depends on more than its own ``pm.Data``.

    With ``any_number`` false the fitted rows stay, so the model may hold other values for each.
    """
    arrays = row_data(graph, table)
    count = table.n_rows
    if len(graph.data_of(str(graph.observed))) != count or count < 2:
        raise DataError("New rows need an observed variable whose first axis runs over its rows.")
    outputs = _parameters_of(graph.response, graph)[table.kind == "counts" :]
    rng = np.random.default_rng(0)
    moved = {k: v + rng.uniform(0.01, 0.1, v.shape) for k, v in graph.initial_values.items()}
    known = graph.givens | {graph.inputs[name]: value for name, value in moved.items()}
    fitted = [value_of(each, known) for each in outputs]

    def agrees(taken: np.ndarray, compared: slice) -> bool:
        data = {graph.data[name]: each[taken] for name, each in arrays.items()}
        for each, before in zip(outputs, fitted, strict=True):
            now = value_of(each, known | data)
            if before.shape[:1] == (count,) and (any_number or now.shape[:1] == (count,)):
                before = before[taken[compared]]
                now = now[compared]
            if now.shape != before.shape or not np.allclose(now, before, equal_nan=True):
                return False
        return True

    # The second half of the rows is left out, or else repeats the first row.
    half = np.arange(count // 2)
    try:
        if any_number:
            is_alone = agrees(half[::-1], slice(None))
        else:
            is_alone = agrees(np.pad(half, (0, count - len(half))), slice(len(half)))
    except (ValueError, IndexError, AssertionError, TypeError):
        is_alone = False
    if not is_alone:
        found = f"its pm.Data ({quoted(arrays)})" if arrays else "pm.Data"
        raise DataError(
            f"In this model a row's distribution depends on more than {found} in that row, so it "
            f"has none for other values. {_AS_DATA}, and centre or scale it before that."
        )


def _parameters_of(rv: Variable, graph: ModelGraph) -> list[Variable]:
    """Of a distribution that holds others, as ``pm.Mixture`` does, theirs too."""
    found = []
    for each in rv.owner.op.dist_params(rv.owner):
        is_inner = each not in graph.givens and hasattr(getattr(each.owner, "op", 0), "dist_params")
        found += _parameters_of(each, graph) if is_inner else [each]
    return found
