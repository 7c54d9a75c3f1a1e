"""What all the distributions share: exact draws from a NumPy sampler, and support checks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.utils import normalize_size_param

from pymc_simplex.backend.numpy_op import NumpyOp
from pymc_simplex.distributions import triangular

SUM_TOLERANCE = 1e-6
"""How far from one the parts of a value, or a set of weights, may add up."""


@dataclass(frozen=True)
class _Seeded:
    sample: Callable[..., np.ndarray]

    def __call__(self, seed: np.ndarray, size: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        return self.sample(np.random.default_rng(seed), tuple(size.tolist()), *parameters).ravel()


class ExactRV(SymbolicRandomVariable):
    """A random variable drawn by ``sample(rng, size, *parameters)``, a NumPy function.

    The sampler sees the parameters before they are broadcast to ``size``, so work that depends on
    them alone is done once. A subclass also sets ``name``, ``extended_signature`` and
    ``core_shape``.
    """

    sample: ClassVar[Callable[..., np.ndarray]]
    value_dtype: ClassVar[str] = "float64"

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        """The shape of one value."""
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        # Copies keep the inputs distinct when one variable is passed for two parameters.
        tensors = [pt.as_tensor(parameter) for parameter in parameters]
        inner = [tensor.type() for tensor in tensors]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*tensors, ndims_params=cls.ndims_params)
        next_rng, seed = pt.random.integers.make_node(rng, (4,), 0, 2**62).outputs
        flat = NumpyOp(_Seeded(cls.sample), [(cls.value_dtype, 1)])(seed, size, *inner)
        draws = flat.reshape((*size, *cls.core_shape(*inner)))
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *tensors)


def as_floats(*parameters: Any) -> list[Tensor]:
    arrays = [np.asarray(p, float) if hasattr(p, "to_numpy") else p for p in parameters]
    return [pt.as_tensor(array).astype("float64") for array in arrays]


def as_totals(n: Any) -> Tensor:
    totals = pt.as_tensor(np.asarray(n) if hasattr(n, "to_numpy") else n)
    if isinstance(totals, pt.TensorConstant) and np.any(totals.data % 1):
        raise ValueError("n must hold whole numbers: each row's total count.")
    return totals.astype("int64")


def length_of(array: Tensor, axis: int = -1) -> Tensor:
    """The length of an axis: a plain integer where it is known before running."""
    return array.type.shape[axis] or array.shape[axis]


def require_shape(name: str, array: Tensor, core: tuple[Any, ...], meaning: str) -> None:
    """Refuse a parameter whose last axes are known not to be ``core``."""
    known = array.type.shape[array.ndim - len(core) :] if array.ndim >= len(core) else None
    if known is None or any(
        isinstance(wanted, int) and found not in (None, wanted)
        for found, wanted in zip(known, core, strict=True)
    ):
        raise ValueError(f"{name} must hold {meaning}, but its shape is {array.type.shape}.")


def as_mean_and_covariance(mu: Any, cov: Any) -> list[Tensor]:
    mu, cov = as_floats(mu, cov)
    require_shape("mu", mu, (None,), "a mean for each part but the last")
    require_shape("cov", cov, (length_of(mu),) * 2, "a row and a column for each element of mu")
    return [mu, cov]


def checked_root(cov: Tensor, size: Any) -> tuple[Tensor, Tensor]:
    """The Cholesky factor, and whether there is one. The identity stands in where there is not,
    since a factor of NaN must not reach a solver."""
    root = triangular.cholesky(cov)
    definite = pt.all(root.diagonal(axis1=-2, axis2=-1) > 0, axis=-1) & ~pt.isinf(cov.sum((-1, -2)))
    return pt.tril(pt.switch(definite[..., None, None], root, pt.eye(size))), definite


def is_symmetric(cov: Tensor) -> Tensor:
    variances = cov.diagonal(axis1=-2, axis2=-1)
    return (cov - cov.mT) ** 2 <= 1e-16 * variances[..., :, None] * variances[..., None, :]


def on_simplex(value: Tensor) -> Tensor:
    return pt.all(value >= 0, axis=-1) & (pt.abs(value.sum(-1) - 1) <= SUM_TOLERANCE)


def are_counts(value: Tensor, n: Tensor) -> Tensor:
    return pt.all((value >= 0) & pt.eq(value, pt.floor(value)), axis=-1) & pt.eq(value.sum(-1), n)


def rounded_counts(n: Tensor, proportions: Tensor) -> Tensor:
    """Counts near ``n * proportions`` that add up to ``n``."""
    edges = pt.round(pt.cumsum(proportions, axis=-1)[..., :-1] * n[..., None])
    first = pt.zeros_like(edges[..., :1])
    return pt.diff(pt.concatenate([first, edges, first + n[..., None]], axis=-1)).astype("int64")


def for_each_draw(point: Tensor, rv: Tensor) -> Tensor:
    """A point of the support, where PyMC starts a sampler, repeated to the variable's shape."""
    return pt.broadcast_to(point, rv.shape)
