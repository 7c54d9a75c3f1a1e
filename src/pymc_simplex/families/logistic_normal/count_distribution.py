"""The distribution of counts whose latent proportions are logistic normal.

The sampler needs each fitted row's counts given its own latent proportions. A new row has none, so
for predictions and for LOO they are integrated out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.blocks import blocks
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.distributions import base, rules
from pymc_simplex.distributions.law import Law
from pymc_simplex.distributions.rules import Observed, Size
from pymc_simplex.families.logistic_normal import rules as of_proportions
from pymc_simplex.families.logistic_normal.distribution import with_factor
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.families.logistic_normal.numerics.latent_rows import LatentRows

POINTS = 256  # The rule that integrates out a row's latent log-ratios has this many points.
_DRAWS_AT_ONCE = 100


class LatentCountsRV(base.ExactRV):
    """Its parameters are the total, the latent proportions, the order of the parts in which those
    are best integrated, and their ``mu``, ``cov`` and precision ``factor``."""

    name = "logistic_normal_multinomial"
    extended_signature = "[rng],[size],(),(d),(d),(r),(r,r),()->[rng],(d)"
    _print_name = ("Multinomial", r"\operatorname{Multinomial}")
    value_dtype = "int64"

    @staticmethod
    def sample(rng: np.random.Generator, size: Size, *given: np.ndarray) -> np.ndarray:
        return rng.multinomial(np.broadcast_to(given[0], size), given[1])

    @staticmethod
    def core_shape(*parameters: Tensor) -> tuple[Tensor, ...]:
        return (base.length_of(parameters[2]),)


@dataclass(frozen=True)
class Integrated:
    """The same with no latent proportions. It has only rules on draws."""

    is_scaled: bool
    n_points: int = POINTS
    ndims_params = (0, 1, 1, 2, 0)

    def normal(self, given: Sequence[Any]) -> Sequence[Any]:
        """The logistic normal's parameters. A factor that is just one would only slow its mean."""
        return given[2:] if self.is_scaled else given[2:4]


@_logprob.register(LatentCountsRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, *given: Tensor, **_: Any) -> Tensor:
    return pm.logp(pm.Multinomial.dist(*given[:2]), values[0])


@_support_point.register(LatentCountsRV)
def _expected(op: Any, rv: Tensor, rng: Any, size: Any, *given: Tensor) -> Tensor:
    return base.rounded_counts(given[0], base.for_each_draw(given[1], rv))


@rules.for_new_rows.register
def _integrated(op: LatentCountsRV, n: Tensor, proportions: Tensor, *given: Tensor) -> Law:
    return Law(Integrated(is_scaled=given[-1].owner is not None), (n, *given))


@rules.complete_logp.register
def _of_latent_rows(op: LatentCountsRV, value: Tensor, *given: Tensor) -> Tensor:
    return Law.of(with_factor(*given[3:])).logp(given[1])


@rules.draw_unseen.register
def _latent(op: LatentCountsRV, rng: Any, rows: Observed, _: Any, *given: np.ndarray) -> np.ndarray:
    return given[1]


@rules.draw.register
def _draw(op: Integrated, rng: np.random.Generator, size: Size, *given: np.ndarray) -> np.ndarray:
    proportions = of_proportions.draw_proportions(None, rng, size, *op.normal(given))
    return rng.multinomial(np.broadcast_to(given[0], size), proportions)


@rules.mean.register
def _mean(op: Integrated, *given: np.ndarray) -> np.ndarray:
    return of_proportions.mean(None, *op.normal(given))


@rules.properties.register
def _properties(op: Integrated, parts: Sequence[str], n: int | None, *given: np.ndarray) -> Any:
    return of_proportions.properties(None, parts, n, *op.normal(given))


@rules.pointwise.register
def _pointwise(op: Integrated, counts: np.ndarray, *given: np.ndarray) -> np.ndarray:
    order = given[1][0, 0]
    mu, cov, factor = given[2:]
    means = algebra.log_ratios(algebra.with_reference(mu)[..., order])
    whitener = computed(algebra.whitener_of, algebra.reordered(cov[:, 0], order))

    def integrated(at: slice) -> np.ndarray:
        log_mass = LatentRows(counts[:, order], op.n_points).log_mass
        return np.stack(list(map(log_mass, means[at], whitener[at].mT @ whitener[at], factor[at])))

    terms = in_threads(integrated, blocks(len(mu), 1, _DRAWS_AT_ONCE))
    return np.where(counts.any(1), np.concatenate(terms), 0.0)
