"""The options that several calls pass on. A call that takes ``**options: Unpack[...]`` shows them
to an editor, and ``documented`` puts them in its signature."""

from typing import Any, Literal, TypedDict

from pymc_simplex._help.types import ByPart, Codes, Limits, Metadata, Parts, Rest, Total, Zeros


class NewRowOptions(TypedDict, total=False):
    rest: Rest
    total: Total
    zeros: Zeros
    detection_limit: Limits
    metadata: Metadata
    join: Literal["inner"] | None
    rank: str | int | None
    transpose: bool
    missing: Codes
    negative: Literal["limit"] | None


class _PartOptions(TypedDict, total=False):
    parts: Parts
    largest: int | None
    min_prevalence: float | None


class TableOptions(_PartOptions, NewRowOptions, total=False):
    pass


class FormulaOptions(TypedDict, total=False):
    formula: str | None
    precision: str | None
    weights: str | None
    presence: str | None


class HybridOptions(TypedDict, total=False):
    beta: ByPart
    b: ByPart
    diagonal: bool
    concave: bool | None
    likelihood: Literal["auto", "exact", "conditional"]


class _MixtureOptions(TypedDict, total=False):
    clusters: int | Literal["auto"] | None
    independent: bool


class ModelOptions(FormulaOptions, _MixtureOptions, HybridOptions, total=False):
    pass


class FitOptions(TableOptions, ModelOptions, total=False):
    pass


class SamplerOptions(TypedDict, total=False):
    draws: int
    tune: int | None
    chains: int
    target_accept: float
    starts: int
    retries: int
    backend: Literal["auto", "pytensor"]


class ExploreOptions(TableOptions, FormulaOptions, SamplerOptions, total=False):
    pass


DEFAULTS: dict[str, Any] = {
    "rest": False,
    "transpose": False,
    "independent": False,
    "diagonal": False,
    "likelihood": "auto",
    "draws": 1000,
    "chains": 4,
    "target_accept": 0.8,
    "starts": 48,
    "retries": 5,
    "backend": "auto",
}
"""Of the options whose default is not None."""


def is_unused(name: str, value: object) -> bool:
    """Whether this is some model's option at its default, which any other model may be given."""
    default = DEFAULTS.get(name)
    is_default = isinstance(value, type(default)) and value == default
    return name in ModelOptions.__annotations__ and is_default
