"""The labelled properties of a bicompositional Dirichlet."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from pymc_simplex._help.types import Compositions, Numbers
from pymc_simplex.families.bicompositional.numerics import moments
from pymc_simplex.families.bicompositional.numerics.cdf import two_part_cdf
from pymc_simplex.families.bicompositional.numerics.normaliser import log_m
from pymc_simplex.progress import progress
from pymc_simplex.tables.table import SIDES

Side = Literal["x", "y"]


@dataclass(frozen=True, eq=False, repr=False)
class BicompositionalProperties:
    """The moments and densities of a pair of compositions (Bergman, 2010, paper I).

    ``pms.properties`` and ``Fit.properties`` make one. Results are ``xarray.DataArray``s; those of
    a fit have a first dimension ``draw``, which ``pms.intervals`` summarises. Compositions are
    given as rows of proportions, with parts matched by position.

    Examples
    --------
    >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
    >>> law.cross_covariance().values.round(4)
    array([[ 0.0178, -0.0178],
           [-0.0178,  0.0178]])
    >>> law.conditional_mean([0.9, 0.1]).values.round(3)
    array([[0.624, 0.376]])
    """

    _shapes: np.ndarray  # (..., 2, parts): alpha, then beta.
    _gamma: np.ndarray
    parts: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<A pair of compositions of {', '.join(self.parts)}>"

    def _labelled(self, name: str, values: np.ndarray, *dims: str) -> xr.DataArray:
        labels = {"side": SIDES, "part": self.parts, "other_part": self.parts}
        coords = {dim: list(labels[dim]) for dim in dims if dim in labels}
        return xr.DataArray(values, coords, ("draw",) * self._gamma.ndim + dims, name)

    def _spread(self, n_axes: int) -> tuple[np.ndarray, np.ndarray]:
        """The shapes and gamma, with new axes after that of the draws."""
        batch = (*self._gamma.shape, *(1,) * n_axes)
        return self._shapes.reshape(*batch, 2, -1), self._gamma.reshape(batch)

    def _log_normaliser(self, powers: np.ndarray, inner: float = 0.0) -> np.ndarray:
        shapes, gamma = self._spread(powers.ndim - 2)
        shapes = shapes + powers
        return moments.log_normaliser(shapes[..., 0, :], shapes[..., 1, :], gamma + inner)

    def _moment(self, powers: np.ndarray, inner: float = 0.0) -> np.ndarray:
        """E[prod (x, y)^powers (x'y)^inner], for powers of shape (..., 2, parts)."""
        none = np.zeros((1,) * (powers.ndim - 2) + powers.shape[-2:])
        return np.exp(self._log_normaliser(powers, inner) - self._log_normaliser(none))

    @property
    def _units(self) -> np.ndarray:
        return np.eye(2 * len(self.parts)).reshape(2, len(self.parts), 2, -1)

    def mean(self) -> xr.DataArray:
        """The mean of each part on each side.

        Returns
        -------
        DataArray
            By ``side`` and ``part``.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.mean().values.round(2)
        array([[0.54, 0.46],
               [0.46, 0.54]])
        """
        return self._labelled("mean", self._moment(self._units), "side", "part")

    def covariance(self) -> xr.DataArray:
        """Within each side, the covariance of each two parts.

        Returns
        -------
        DataArray
            By ``side``, ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.covariance().sel(side="x").values.round(3)
        array([[ 0.036, -0.036],
               [-0.036,  0.036]])
        """
        mean, units = self._moment(self._units), self._units
        first, second = np.triu_indices(len(self.parts))
        products = np.empty((*mean.shape, len(self.parts)))
        products[..., first, second] = self._moment(units[:, first] + units[:, second])
        products[..., second, first] = products[..., first, second]
        values = products - mean[..., None] * mean[..., None, :]
        return self._labelled("covariance", values, "side", "part", "other_part")

    def cross_covariance(self) -> xr.DataArray:
        """The covariance of x's ``part`` with y's ``other_part``.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.cross_covariance().values.round(3)
        array([[ 0.018, -0.018],
               [-0.018,  0.018]])
        """
        mean, units = self._moment(self._units), self._units
        products = self._moment(units[0, :, None] + units[1])
        values = products - mean[..., 0, :, None] * mean[..., 1, None, :]
        return self._labelled("cross_covariance", values, "part", "other_part")

    def mean_inner_product(self) -> xr.DataArray:
        """E[x'y]: the chance that one item from each side belongs to the same part.

        Returns
        -------
        DataArray
            One number, or one for each draw.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> round(float(law.mean_inner_product()), 3)
        0.532
        """
        return self._labelled("mean_inner_product", self._moment(0 * self._units[0, 0], 1.0))

    def joint_correlation(self) -> xr.DataArray:
        """Kent's rho squared, as in ``pms.joint_correlation``.

        Returns
        -------
        DataArray
            One number, or one for each draw.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> round(float(law.joint_correlation()), 3)
        0.244
        """
        alpha, beta = np.moveaxis(self._shapes, -2, 0)
        return self._labelled("rho2", moments.joint_correlation(alpha, beta, self._gamma))

    def moment(self, x: Numbers | None = None, y: Numbers | None = None) -> xr.DataArray:
        """E[prod x_j^p_j prod y_j^q_j], for powers p and q given as ``x`` and ``y``.

        Parameters
        ----------
        x, y : list of float, optional
            A power for each part. By default, zeros.

        Returns
        -------
        DataArray
            One number, or one for each draw.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> round(float(law.moment([1, 0], [1, 0])), 3)
        0.266
        """
        return self._labelled("moment", self._moment(np.stack([self._powers(x), self._powers(y)])))

    def _powers(self, powers: Any) -> np.ndarray:
        powers = np.zeros(len(self.parts)) if powers is None else np.asarray(powers, float)
        if powers.shape != (len(self.parts),) or not np.all((powers >= 0) & np.isfinite(powers)):
            raise ValueError(f"Give {len(self.parts)} powers, one for each part, none negative.")
        return powers

    def _rows(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and which are compositions. The others become a harmless stand-in."""
        rows = np.atleast_2d(np.asarray(values, float))
        if rows.ndim != 2 or rows.shape[1] != len(self.parts):
            raise ValueError(f"Give rows of {len(self.parts)} parts: {', '.join(self.parts)}.")
        inside = (rows > 0).all(1) & (abs(rows.sum(1) - 1) <= 1e-6)
        return np.where(inside[:, None], rows, 1 / len(self.parts)), inside

    def _given(self, values: Any) -> np.ndarray:
        rows, inside = self._rows(values)
        if not inside.all():
            raise ValueError(
                f"Row {inside.argmin() + 1} of given is not a composition. Its parts must be "
                "positive and add up to one; pms.geometry.closure rescales them."
            )
        return rows

    def _facing(self, side: Side, n_axes: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """This side's shapes, the other's and gamma, with new axes for rows."""
        if not isinstance(side, str) or side not in SIDES:
            raise ValueError(f'side must be "x" or "y", not {side!r}.')
        shapes, gamma = self._spread(n_axes)
        return shapes[..., SIDES.index(side), :], shapes[..., 1 - SIDES.index(side), :], gamma

    def _density(self, values: np.ndarray, inside: np.ndarray) -> xr.DataArray:
        return self._labelled("log_density", np.where(inside, values, -np.inf), "obs")

    def log_density(self, x: Compositions, y: Compositions) -> xr.DataArray:
        """The joint log-density of each pair of rows. One row on a side serves for all.

        Parameters
        ----------
        x, y : array, shape (rows, D)
            Proportions.

        Returns
        -------
        DataArray
            A value for each row.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.log_density([0.4, 0.6], [0.7, 0.3]).values.round(3)
        array([-0.34])
        """
        (x, x_inside), (y, y_inside) = self._rows(x), self._rows(y)
        alpha, beta, gamma = self._facing("x")
        values = gamma * _log_inner(x, y) + _log_dirichlet(alpha, x) + _log_dirichlet(beta, y)
        return self._density(values - log_m(alpha, beta, gamma), x_inside & y_inside)

    def marginal_log_density(self, values: Compositions, side: Side = "x") -> xr.DataArray:
        """The log-density of one side alone, at each row of ``values``.

        Parameters
        ----------
        values : array, shape (rows, D)
            Proportions.
        side : {"x", "y"}, default "x"
            Whose they are.

        Returns
        -------
        DataArray
            A value for each row.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.marginal_log_density([0.4, 0.6]).values.round(3)
        array([0.428])
        """
        (rows, inside), (own, other, gamma) = self._rows(values), self._facing(side)
        tilt = moments.log_tilt(other, rows, gamma) - log_m(own, other, gamma)
        return self._density(_log_dirichlet(own, rows) + tilt, inside)

    def conditional_log_density(
        self, values: Compositions, given: Compositions, side: Side = "y"
    ) -> xr.DataArray:
        """The log-density of one side at each row of ``values``, where the other is ``given``.

        Parameters
        ----------
        values, given : array, shape (rows, D)
            Proportions of ``side``, and of the other.
        side : {"x", "y"}, default "y"
            The side that is not given.

        Returns
        -------
        DataArray
            A value for each row.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.conditional_log_density([0.7, 0.3], [0.4, 0.6]).values.round(3)
        array([-0.768])
        """
        (rows, inside), (own, _, gamma) = self._rows(values), self._facing(side)
        given = self._given(given)
        tilt = gamma * _log_inner(rows, given) - moments.log_tilt(own, given, gamma)
        return self._density(_log_dirichlet(own, rows) + tilt, inside)

    def _conditional_moment(self, powers: np.ndarray, given: Any, side: Side) -> np.ndarray:
        own, _, gamma = self._facing(side, 2)
        shapes = own + np.vstack([0 * powers[0], powers])
        logs = moments.log_tilt(shapes, self._given(given)[:, None], gamma)
        logs = logs + moments.log_beta(shapes)
        return np.exp(logs[..., 1:] - logs[..., :1])

    def conditional_mean(self, given: Compositions, side: Side = "y") -> xr.DataArray:
        """One side's mean, for each row ``given`` of the other: the regression function.

        Parameters
        ----------
        given : array, shape (rows, D)
            Proportions of the other side.
        side : {"x", "y"}, default "y"
            The side that is not given.

        Returns
        -------
        DataArray
            Rows by parts.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.conditional_mean([0.9, 0.1]).values.round(3)
        array([[0.624, 0.376]])
        """
        values = self._conditional_moment(np.eye(len(self.parts)), given, side)
        return self._labelled("mean", values, "obs", "part")

    def conditional_moment(
        self, powers: Numbers, given: Compositions, side: Side = "y"
    ) -> xr.DataArray:
        """The mean of the product of one side's parts to these ``powers``, given the other.

        Parameters
        ----------
        powers : list of float
            One for each part.
        given : array, shape (rows, D)
            Proportions of the other side.
        side : {"x", "y"}, default "y"
            The side that is not given.

        Returns
        -------
        DataArray
            A value for each row.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.conditional_moment([2, 0], [0.9, 0.1]).values.round(3)
        array([0.411])
        """
        values = self._conditional_moment(self._powers(powers)[None], given, side)
        return self._labelled("moment", values[..., 0], "obs")

    def cdf(self, x: Numbers, y: Numbers, *, progressbar: bool = True) -> xr.DataArray:
        """For two parts, the chance that the first is at most ``x`` in x and at most ``y`` in y.

        Parameters
        ----------
        x, y : float or array
            Shares of the first part.
        progressbar : bool, default True
            Show the progress of long work.

        Returns
        -------
        DataArray
            A chance for each pair of values.

        Examples
        --------
        >>> law = pms.properties("bicompositional", alpha=[4, 3], beta=[3, 4], gamma=4.5)
        >>> law.cdf(0.5, 0.5).values.round(3)
        array([0.328])
        """
        if len(self.parts) != 2:
            raise ValueError(
                f"The distribution function is for two parts, and there are {len(self.parts)}. "
                "Estimate the probability from Fit.predict or pms.simulate."
            )
        limits = np.stack(np.broadcast_arrays(np.atleast_1d(x), y), -1).astype(float)
        if limits.ndim != 2 or np.isnan(limits).any():
            raise ValueError("x and y must each be a number or a list of numbers.")
        values = np.empty((*self._gamma.shape, len(limits)))
        with progress(values.size, "Integrating", progressbar) as bar:
            for at in np.ndindex(values.shape):
                (alpha, beta), gamma = self._shapes[at[:-1]], self._gamma[at[:-1]]
                values[at] = two_part_cdf(alpha, beta, gamma, *limits[at[-1]])
                bar.update()
        return self._labelled("cdf", values, "obs")


def _log_dirichlet(shapes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.vecdot(shapes - 1, np.log(rows)) - moments.log_beta(shapes)


def _log_inner(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    if len(x) != len(y) and 1 not in (len(x), len(y)):
        raise ValueError(f"The sides have {len(x)} and {len(y)} rows. Give as many, or one.")
    return np.log(np.vecdot(x, y))
