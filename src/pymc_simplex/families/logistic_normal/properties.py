"""The labelled properties of a logistic normal distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from pymc_simplex.families.logistic_normal.numerics.algebra import variation_of, with_reference
from pymc_simplex.families.logistic_normal.numerics.basis import nearest_basis
from pymc_simplex.families.logistic_normal.numerics.quadrature import closed, mean_proportions

_STARTS = 10  # The nearest independent basis of each draw is sought from this many starts.


@dataclass(frozen=True, eq=False, repr=False)
class LogisticNormalProperties:
    """A logistic normal, in terms that do not depend on which part comes last.

    ``pms.properties`` and ``Fit.properties`` make one. Results are ``xarray.DataArray``s; those of
    a fit have a first dimension ``draw``, which ``pms.intervals`` summarises.

    Examples
    --------
    >>> law = pms.properties("logistic_normal", mu=[0, 0], cov=[[3, 1], [1, 4]])
    >>> law.variation().values
    array([[0., 5., 3.],
           [5., 0., 4.],
           [3., 4., 0.]])
    >>> law.nearest_basis().values.round(3)
    array([2., 3., 1.])
    """

    _mu: np.ndarray
    _cov: np.ndarray
    parts: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<A logistic normal of {', '.join(self.parts)}>"

    def _labelled(self, name: str, values: np.ndarray) -> xr.DataArray:
        draw = ("draw",) * (self._mu.ndim - 1)
        dims = ("part", "other_part")[: values.ndim - len(draw)]
        return xr.DataArray(values, {dim: list(self.parts) for dim in dims}, draw + dims, name)

    def centre(self) -> xr.DataArray:
        """The closed geometric mean of the proportions.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> law = pms.properties("logistic_normal", mu=[0, 1], cov=[[3, 1], [1, 4]])
        >>> law.centre().values.round(2)
        array([0.21, 0.58, 0.21])
        """
        return self._labelled("centre", closed(with_reference(self._mu)))

    def mean(self) -> xr.DataArray:
        """The expected proportions, by numerical integration.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> law = pms.properties("logistic_normal", mu=[0, 1], cov=[[3, 1], [1, 4]])
        >>> law.mean().values.round(2)
        array([0.26, 0.5 , 0.24])
        """
        size = len(self.parts) - 1
        each = zip(self._mu.reshape(-1, 1, size), self._cov.reshape(-1, size, size), strict=True)
        means = np.array([mean_proportions(mu, cov, None) for mu, cov in each])
        return self._labelled("mean", means.reshape(*self._mu.shape[:-1], -1))

    def variation(self) -> xr.DataArray:
        """The variation matrix: ``var(log(x_i / x_j))`` for each pair of parts.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("logistic_normal", mu=[0, 1], cov=[[3, 1], [1, 4]])
        >>> law.variation().values[0]
        array([0., 5., 3.])
        """
        return self._labelled("variation", variation_of(self._cov))

    @cached_property
    def _omega(self) -> np.ndarray:
        variation = variation_of(self._cov)
        omega = nearest_basis(variation.reshape(-1, *variation.shape[-2:]), _STARTS)[0]
        return omega.reshape(variation.shape[:-1])

    def nearest_basis(self) -> xr.DataArray:
        """The independent amounts that come nearest, by Kullback-Leibler divergence.

        Returns
        -------
        DataArray
            By ``part``, the variances ``omega`` of their logs. Their variation matrix is ``omega_i
            + omega_j``.

        Examples
        --------
        >>> law = pms.properties("logistic_normal", mu=[0, 1], cov=[[3, 1], [1, 4]])
        >>> law.nearest_basis().values.round(3)
        array([2., 3., 1.])
        """
        return self._labelled("omega", self._omega)

    def departure(self) -> xr.DataArray:
        """The log of each pair's variation over that of the nearest independent amounts.

        It is negative for parts that move together more than independent amounts can, positive for
        those that move apart, and zero on the diagonal.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("logistic_normal", mu=[0, 1], cov=[[3, 1], [1, 4]])
        >>> bool(abs(law.departure()).max() < 1e-3)
        True
        """
        eye = np.eye(len(self.parts), dtype=bool)
        independent = np.where(eye, 1.0, self._omega[..., :, None] + self._omega[..., None, :])
        return self._labelled("departure", np.log((variation_of(self._cov) + eye) / independent))


@dataclass(frozen=True, eq=False, repr=False)
class LogisticTProperties(LogisticNormalProperties):
    """A logistic normal with Student's tails. Variances are infinite unless ``nu`` is above two.

    Examples
    --------
    >>> law = pms.properties("logistic_t", nu=4, mu=[0], cov=[[3]])
    >>> law.variation().values
    array([[0., 6.],
           [6., 0.]])
    """

    _nu: np.ndarray

    def __repr__(self) -> str:
        return f"<A logistic t of {', '.join(self.parts)}>"

    def mean(self) -> xr.DataArray:
        """The expected proportions, by numerical integration.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> law = pms.properties("logistic_t", nu=4, mu=[0, 1], cov=[[3, 1], [1, 4]])
        >>> law.mean().values.round(2)
        array([0.27, 0.49, 0.24])
        """
        size = len(self.parts) - 1
        nu = np.broadcast_to(self._nu, self._mu.shape[:-1]).ravel()
        each = zip(
            self._mu.reshape(-1, 1, size), self._cov.reshape(-1, size, size), nu, strict=True
        )
        means = np.array([mean_proportions(mu, cov, None, nu=tails) for mu, cov, tails in each])
        return self._labelled("mean", means.reshape(*self._mu.shape[:-1], -1))

    def _widened(self, variances: xr.DataArray) -> xr.DataArray:
        nu = np.reshape(
            self._nu, (*np.shape(self._nu), *[1] * (variances.ndim - np.ndim(self._nu)))
        )
        with np.errstate(all="ignore"):
            return variances.where(variances == 0, variances * nu / (nu - 2).clip(0))

    def variation(self) -> xr.DataArray:
        """The variation matrix: ``var(log(x_i / x_j))`` for each pair of parts.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("logistic_t", nu=4, mu=[0, 1], cov=[[3, 1], [1, 4]])
        >>> law.variation().values[0]
        array([ 0., 10.,  6.])
        """
        return self._widened(super().variation())

    def nearest_basis(self) -> xr.DataArray:
        """As for the logistic normal that has the same variation matrix.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> law = pms.properties("logistic_t", nu=4, mu=[0, 1], cov=[[3, 1], [1, 4]])
        >>> law.nearest_basis().values.round(3)
        array([4., 6., 2.])
        """
        return self._widened(super().nearest_basis())


@dataclass(frozen=True, eq=False, repr=False)
class LogisticNormalMixtureProperties:
    """Free clusters of logistic normals.

    Examples
    --------
    >>> law = pms.properties(
    ...     "logistic_normal", weights=[0.75, 0.25], mu=[[-2], [2]], cov=[[[1e-9]], [[1e-9]]]
    ... )
    >>> law.mean().values.round(2)
    array([0.31, 0.69])
    >>> law.cluster("2").centre().values.round(2)
    array([0.88, 0.12])
    """

    _weights: np.ndarray
    _laws: dict[str, LogisticNormalProperties]

    def __repr__(self) -> str:
        return f"<{len(self._laws)} logistic normal clusters of {', '.join(self.parts)}>"

    @property
    def parts(self) -> tuple[str, ...]:
        """The parts' names."""
        return next(iter(self._laws.values())).parts

    @property
    def clusters(self) -> tuple[str, ...]:
        """The clusters' labels."""
        return tuple(self._laws)

    def cluster(self, label: str | int) -> LogisticNormalProperties:
        """The distribution within one cluster.

        Parameters
        ----------
        label : str or int
            Its number, from 1.

        Returns
        -------
        LogisticNormalProperties
            Of that cluster.

        Examples
        --------
        >>> given = {"weights": [0.75, 0.25], "mu": [[-2], [2]], "cov": [[[1]], [[1]]]}
        >>> law = pms.properties("logistic_normal", **given)
        >>> law.cluster(2).centre().values.round(2)
        array([0.88, 0.12])
        """
        if str(label) not in self._laws:
            raise ValueError(f"There is no cluster {label!r}. Choose from {list(self._laws)}.")
        return self._laws[str(label)]

    def cluster_weights(self) -> xr.DataArray:
        """Each cluster's probability.

        Returns
        -------
        DataArray
            By ``cluster``.

        Examples
        --------
        >>> given = {"weights": [0.75, 0.25], "mu": [[-2], [2]], "cov": [[[1]], [[1]]]}
        >>> law = pms.properties("logistic_normal", **given)
        >>> law.cluster_weights().values
        array([0.75, 0.25])
        """
        dims = ("draw", "cluster")[-self._weights.ndim :]
        return xr.DataArray(self._weights, {"cluster": list(self._laws)}, dims, "weight")

    def cluster_means(self) -> xr.DataArray:
        """Each cluster's expected proportions, by numerical integration.

        Returns
        -------
        DataArray
            By ``cluster`` and ``part``.

        Examples
        --------
        >>> given = {"weights": [0.75, 0.25], "mu": [[-2], [2]], "cov": [[[1]], [[1]]]}
        >>> law = pms.properties("logistic_normal", **given)
        >>> law.cluster_means().values[0].round(2)
        array([0.16, 0.84])
        """
        means = xr.concat([law.mean() for law in self._laws.values()], "cluster")
        return means.assign_coords(cluster=list(self._laws)).transpose(..., "cluster", "part")

    def mean(self) -> xr.DataArray:
        """The expected proportions.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> given = {"weights": [0.75, 0.25], "mu": [[-2], [2]], "cov": [[[1]], [[1]]]}
        >>> law = pms.properties("logistic_normal", **given)
        >>> law.mean().values.round(2)
        array([0.33, 0.67])
        """
        return (self.cluster_weights() * self.cluster_means()).sum("cluster").rename("mean")
