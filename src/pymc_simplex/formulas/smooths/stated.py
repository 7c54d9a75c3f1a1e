"""A smooth term as a formula states it."""

from dataclasses import dataclass
from typing import Any, NoReturn

from pymc_simplex.formulas.expressions import check_expression
from pymc_simplex.formulas.syntax import Node, refuse, spelled

SPLINE, WALK, AUTOREGRESSION = "s", "rw", "ar"
MAX_FUNCTIONS = 250
_USAGE = {
    SPLINE: "Write s(x), s(x, by=group), s(month, period=12), s(x, k=50) or s(x, y).",
    WALK: "Write rw(time) or rw(time, by=series).",
    AUTOREGRESSION: "Write ar(time) or ar(time, by=series).",
}


@dataclass(frozen=True)
class StatedSmooth:
    """``axes`` are what it varies along. ``k`` is the number of a spline's basis functions."""

    kind: str
    name: str
    axes: tuple[Node, ...]
    by: str | None = None
    period: float | str | None = None
    k: int | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of its axes."""
        return tuple(dict.fromkeys(name for axis in self.axes for name in axis.columns))

    @property
    def has_trend(self) -> bool:
        """Whether it brings a straight line, which is not penalised."""
        return self.kind == SPLINE and self.period is None

    @property
    def needs_level_means(self) -> bool:
        """Whether each level's curve is centred, so that another term must give its mean."""
        return self.by is not None and self.kind != AUTOREGRESSION


def is_smooth(node: Node) -> bool:
    return node.kind == "call" and node.value in _USAGE


def stated_smooth(node: Node, text: str) -> StatedSmooth:
    kind = node.value

    def fail(where: Node, cause: str) -> NoReturn:
        refuse(text, where.start, cause, _USAGE[kind])

    axes = tuple(arg for arg in node.args if arg.kind != "keyword")
    if not 1 <= len(set(axes)) == len(axes) <= (2 if kind == SPLINE else 1):
        fail(node, f"{kind} does not take these covariates")
    for axis in axes:
        check_expression(axis, text)
    options: dict[str, Any] = {}
    for arg in (each for each in node.args if each.kind == "keyword"):
        value = arg.args[0]
        if arg.value not in (("by", "period", "k") if kind == SPLINE else ("by",)):
            fail(arg, f"{kind} has no argument {arg.value!r}")
        if arg.value in options:
            fail(arg, f"{arg.value} is given twice")
        if cause := _objection(arg.value, value, len(axes)):
            fail(value, cause)
        options[arg.value] = value.value
    return StatedSmooth(kind, spelled(node), axes, **options)


def _objection(option: str, node: Node, n_axes: int) -> str:
    if option == "by":
        return "" if node.kind == "column" else "by names one column"
    value = node.value if node.kind == "literal" else None
    if option == "k":
        is_valid = type(value) is int and 2 <= value <= MAX_FUNCTIONS
        return "" if is_valid else f"k is a whole number from 2 to {MAX_FUNCTIONS}"
    if n_axes > 1:
        return "only a curve along one covariate has a period"
    is_number = isinstance(value, int | float) and 0 < value < float("inf")
    return (
        "" if is_number or isinstance(value, str) else "period is a positive number, or like '7D'"
    )
