"""The labelled moments of a hybrid distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from pymc_simplex.families.hybrid.numerics.density import entries, linear_places, symmetric
from pymc_simplex.families.hybrid.numerics.expectations import expected_statistics


def mean_proportions(natural: np.ndarray, n_parts: int) -> np.ndarray:
    """For natural parameters of (draws, rows, ...)."""
    return _with_last(expected_statistics(natural, n_parts)[..., linear_places(n_parts)], 1.0)


def _with_last(values: np.ndarray, total: float) -> np.ndarray:
    return np.concatenate([values, total - values.sum(-1, keepdims=True)], -1)


@dataclass(frozen=True, eq=False, repr=False)
class HybridProperties:
    """The moments of a hybrid distribution or a truncated normal, by numerical integration.

    ``pms.properties`` and ``Fit.properties`` make one. Results are ``xarray.DataArray``s; those of
    a fit have a first dimension ``draw``, which ``pms.intervals`` summarises. They describe the
    proportions, or counts with the total ``n``.

    Examples
    --------
    >>> law = pms.properties("hybrid", A=[[-50.0]], b=[40.0], beta=[0, 0])
    >>> law.mean().values.round(2)
    array([0.4, 0.6])
    >>> law.covariance().values.round(3)
    array([[ 0.01, -0.01],
           [-0.01,  0.01]])
    """

    _natural: np.ndarray
    parts: tuple[str, ...]
    n: int | None = None

    def __repr__(self) -> str:
        return f"<A hybrid distribution of {', '.join(self.parts)}>"

    def _labelled(self, name: str, values: np.ndarray) -> xr.DataArray:
        draw = ("draw",) * (self._natural.ndim - 1)
        dims = ("part", "other_part")[: values.ndim - len(draw)]
        return xr.DataArray(values, {dim: list(self.parts) for dim in dims}, draw + dims, name)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        n_parts, shape = len(self.parts), self._natural.shape
        found = expected_statistics(self._natural.reshape(-1, 1, shape[-1]), n_parts).reshape(shape)
        mean = found[..., linear_places(n_parts)]
        rows, columns = entries(n_parts - 1)
        products = found[..., : len(rows)] / np.where(rows == columns, 1, 2)
        covariance = symmetric(products, n_parts - 1) - mean[..., None] * mean[..., None, :]
        return _with_last(mean, 1.0), _with_last(_with_last(covariance, 0.0).swapaxes(-1, -2), 0.0)

    def mean(self) -> xr.DataArray:
        """The expected proportions or counts.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> law = pms.properties("hybrid", A=[[-50.0]], b=[40.0], beta=[0, 0])
        >>> law.mean().values.round(2)
        array([0.4, 0.6])
        """
        return self._labelled("mean", self._moments[0] * (self.n or 1))

    def covariance(self) -> xr.DataArray:
        """The covariance of each two parts.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``. Each of its rows adds up to zero.

        Examples
        --------
        >>> law = pms.properties("hybrid", A=[[-50.0]], b=[40.0], beta=[0, 0])
        >>> law.covariance().values[0].round(3)
        array([ 0.01, -0.01])
        """
        mean, covariance = self._moments
        if self.n is not None:
            of_one = mean[..., None] * (np.eye(len(self.parts)) - mean[..., None, :])
            covariance = self.n * (of_one + (self.n - 1) * covariance)
        return self._labelled("covariance", covariance)

    def correlation(self) -> xr.DataArray:
        """The correlation of each two parts.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("hybrid", A=[[-50.0]], b=[40.0], beta=[0, 0])
        >>> law.correlation().values[0].round(2)
        array([ 1., -1.])
        """
        covariance = self.covariance().to_numpy()
        spreads = np.sqrt(np.diagonal(covariance, 0, -2, -1))
        return self._labelled(
            "correlation", covariance / spreads[..., None] / spreads[..., None, :]
        )
