"""Rows of any distribution of proportions, with censored, absent or unmeasured parts.

A value is closed over its measured parts, and zero in the others. Such a zero is censored where it
has a limit, missing where it is marked as unmeasured, and otherwise absent. Limits and marks say
how a table was seen, so draws ignore them: they are whole rows, but for the absent parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import computed, value_of
from pymc_simplex.backend.numpy_op import NumpyOp
from pymc_simplex.distributions import base, functions, rules
from pymc_simplex.distributions.law import Law
from pymc_simplex.distributions.presence import draw_presence
from pymc_simplex.distributions.rules import Observed, Size
from pymc_simplex.distributions.wrapper import WrapperRV, signature_of
from pymc_simplex.errors import DataError
from pymc_simplex.tables.table import Cell, Table, rough_proportions

_UNCHANGED = CheckAndRaise(
    DataError,
    "The rows or their limits have changed since this log-density was made, and its graph follows "
    "their gaps. Make it again.",
)


class GapsRV(WrapperRV):
    """Its own parameters are the limits, the marks of unmeasured cells, and each part's chance of
    being there. That chance is ignored unless ``has_absent``."""

    name = "gaps"
    _print_name = ("WithGaps", r"\operatorname{WithGaps}")
    __props__ = (*WrapperRV.__props__, "has_absent", "typical")

    def __init__(self, has_absent: bool, typical: Any, **properties: Any) -> None:
        self.has_absent = has_absent
        self.typical = typical
        super().__init__(**properties)

    def seen(self, rows: Observed) -> Observed:
        return replace(rows, typical=np.array(self.typical))


def with_gaps(law: Law, fitted: Table, limits: Any, unmeasured: Any, presence: Any = None) -> Law:
    """``fitted`` gives the typical size of each part, which only steers numerical rules."""
    logs = np.log(rough_proportions(fitted))
    logs -= logs.mean(1, keepdims=True)
    typical = tuple(logs.mean(0).tolist()), tuple((logs.std(0) + 1e-6).tolist())
    signature = signature_of([1, 1, 1, *law.op.ndims_params], fitted.n_parts)
    op = GapsRV(presence is not None, typical, inner=law.op, signature=signature, dtype="float64")
    own = limits, unmeasured, np.ones(fitted.n_parts) if presence is None else presence
    return Law(op, (*map(pt.as_tensor, own), *law.parameters))


def marks_of(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The limits, and the marks of the unmeasured cells."""
    return table.limits, (table.cells == Cell.MISSING).astype(float)


def seen_as(law: Law, table: Table, fitted: Table) -> Law:
    """The law with the gaps of these rows."""
    if isinstance(law.op, GapsRV):
        return Law(law.op, (*map(pt.as_tensor, marks_of(table)), *law.parameters[2:]))
    return law if table.complete.all() else with_gaps(law, fitted, *marks_of(table))


def cells_of(values: np.ndarray, limits: np.ndarray, unmeasured: np.ndarray) -> np.ndarray:
    meanings = [values != 0, limits > 0, unmeasured > 0]
    cells = np.select(meanings, [Cell.MEASURED, Cell.CENSORED, Cell.MISSING], Cell.ABSENT)
    return cells.astype(np.int8)


@_logprob.register(GapsRV)
def _logp(op: GapsRV, values: Any, rng: Any, size: Any, *given: Tensor, **_: Any) -> Tensor:
    return log_density(Law.given(op, given), values[0])


def log_density(law: Law, value: Tensor, fineness: int = 1) -> Tensor:
    """The graph follows the pattern of gaps, so it has a gradient only if the rows are known."""
    read = [value, *law.parameters[:2]]
    roots = [each for each in graph_inputs(read) if not isinstance(each, Constant)]
    is_known = all(isinstance(each, SharedVariable) and isinstance(each, Tensor) for each in roots)
    batches = [x.ndim - core for x, core in zip(law.parameters, law.op.ndims_params, strict=True)]
    if not is_known or value.ndim != 2 or max(batches) > 1:
        outputs = [("float64", max(value.ndim - 1, *batches))]
        return NumpyOp(_AnyRows(law.op), outputs)(value, *law.parameters)
    arrays = [value_of(each, {}) for each in read]
    logp = _of_known_rows(law, arrays, fineness)
    if not roots:
        return logp
    same = [pt.all(pt.eq(each, array)) for each, array in zip(read, arrays, strict=True)]
    return logp + _UNCHANGED(pt.zeros(()), *same)


def _of_known_rows(law: Law, arrays: Sequence[np.ndarray], fineness: int = 1) -> Tensor:
    values, limits, unmeasured = arrays
    if limits.ndim == 2 and len(limits) not in (1, len(values)):
        raise DataError(
            f"There are {len(values)} rows, and limits for {len(limits)}. Set both for one table."
        )
    op = law.op
    presence, *parameters = law.parameters[2:]
    cells = cells_of(values, limits, unmeasured)
    possible = (values >= 0).all(1) & (abs(values.sum(1) - 1) <= base.SUM_TOLERANCE)
    possible &= op.has_absent or (cells != Cell.ABSENT).all(1)
    values = np.where(possible[:, None], values, 1 / op.n_parts)
    limits = np.where((cells == Cell.CENSORED) & possible[:, None], limits, 0.0)
    rows = op.seen(Observed(values, limits, fineness=fineness))
    inner = Law(op.inner, tuple(parameters))
    complete = rows.complete
    pieces = []
    if complete.any():
        pieces.append(inner.take(complete).logp(values[complete]))
    if not complete.all():
        own = inner.take(~complete).parameters
        pieces.append(rules.log_marginal(op.inner, rows.take(~complete), *own))
    logp = functions.in_row_order(pieces, ~complete)
    if op.has_absent:
        logp = logp + _log_presence(presence, cells)
    return logp if possible.all() else pt.switch(possible, logp, -np.inf)


def _log_presence(presence: Tensor, cells: np.ndarray) -> Tensor:
    """Parts are present independently, given that at least one is."""
    log_absent = pt.log1p(-presence)
    is_there = np.isin(cells, (Cell.MEASURED, Cell.CENSORED))
    terms = pt.switch(is_there, pt.log(presence), pt.switch(cells == Cell.ABSENT, log_absent, 0.0))
    return terms.sum(-1) - pt.log1p(-pt.exp(log_absent.sum(-1)))


@dataclass(frozen=True)
class _AnyRows:
    """The log-density of rows that are known only when the graph runs."""

    op: GapsRV

    def __call__(self, value: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        batch = np.broadcast_shapes(value.shape[:-1], self.op.batch_shape(parameters))
        flat = []
        for each, n_core in zip([value, *parameters], [1, *self.op.ndims_params], strict=True):
            core = each.shape[each.ndim - n_core :]
            flat.append(np.broadcast_to(each, batch + core).reshape(-1, *core))

        def graph(*given: Tensor) -> Tensor:
            return _of_known_rows(Law(self.op, given), flat[:3])

        return computed(graph, *flat[1:]).reshape(batch)


@_support_point.register(GapsRV)
def _whole_row(op: GapsRV, rv: Tensor, rng: Any, size: Any, *given: Tensor) -> Tensor:
    return _support_point(op.inner, rv, rng, size, *given[3:])


@rules.for_new_rows.register
def _for_new_rows(op: GapsRV, *given: Tensor) -> Law:
    none = pt.as_tensor(np.zeros(op.n_parts))
    return Law(op, (none, none, *given[2:]))


@rules.draw.register
def _draw(op: GapsRV, rng: np.random.Generator, size: Size, *given: np.ndarray) -> np.ndarray:
    presence, *parameters = given[2:]
    present = draw_presence(rng, presence, size) if op.has_absent else None
    return rules.draw(op.inner, rng, size, *parameters, present=present)


@rules.mean.register
def _mean(op: GapsRV, *given: np.ndarray) -> np.ndarray:
    return rules.mean(op.inner, *given[3:], presence=given[2] if op.has_absent else None)


@rules.membership.register
def _membership(op: GapsRV, rows: Observed, *given: Tensor) -> Tensor:
    return rules.membership(op.inner, op.seen(rows), *given[3:])


@rules.draw_unseen.register
def _draw_unseen(
    op: GapsRV, rng: np.random.Generator, rows: Observed, memberships: Any, *given: np.ndarray
) -> np.ndarray:
    """A cell that was not measured may also be absent."""
    ratios = rules.draw_unseen(op.inner, rng, op.seen(rows), memberships, *given[3:])
    if not op.has_absent:
        return ratios
    is_absent = (rng.random(ratios.shape) > given[2]) & (rows.limits == 0)
    return np.where(is_absent, 0.0, ratios)


@rules.independent_cells.register
def _independent_cells(op: GapsRV, rows: Observed) -> rules.Cells:
    return rules.independent_cells(op.inner, rows)


@rules.cluster_labels.register
def _cluster_labels(op: GapsRV, parts: Sequence[str]) -> Sequence[str]:
    return rules.cluster_labels(op.inner, parts)


@rules.properties.register
def _properties(op: GapsRV, parts: Sequence[str], n: int | None, *given: np.ndarray) -> Any:
    return rules.properties(op.inner, parts, n, *given[3:])


for _rule in (rules.gamma_shapes, rules.cluster_weights, rules.cluster_means):
    _rule.register(GapsRV, lambda op, *given, rule=_rule: rule(op.inner, *given[3:]))
