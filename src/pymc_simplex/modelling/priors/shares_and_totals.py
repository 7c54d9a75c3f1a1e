"""Positive vectors stated as shares and a total: ``alpha = alpha_share * alpha_total``."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.modelling.hints import Tensors
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable


def declare(name: str, n_parts: int, total: Prior, weak: Prior) -> list[Variable]:
    shares = Variable.shares(f"{name}_share", "part", n_parts)
    return [shares, Variable(f"{name}_total", total, "positive", weak=weak)]


def joined(names: Sequence[str], values: dict[str, Any]) -> dict[str, Any]:
    return {name: values[f"{name}_share"] * values[f"{name}_total"][..., None] for name in names}


def split(names: Sequence[str], values: dict[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in names:
        total = values[name].sum(-1)
        found |= {f"{name}_share": values[name] / total[..., None], f"{name}_total": total}
    return found


def log_jacobian(names: Sequence[str], n_parts: int, values: Tensors) -> Tensor:
    """Of ``split``, up to a constant."""
    return sum(pt.log(values[f"{name}_total"]) for name in names) * (1 - n_parts)
