"""The labelled properties of a flexible distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_simplex._common.arguments import Seed, whole
from pymc_simplex._help.types import Compositions
from pymc_simplex.distributions.gammas import dirichlet_draws
from pymc_simplex.families.flexible import moments
from pymc_simplex.reading.text.names import find_columns


def checked_total(n: int | None, counts: bool) -> int | None:
    if n is not None and not counts:
        raise ValueError("This model is for proportions. Leave out n.")
    return None if n is None else whole("n", n, 0)


@dataclass(frozen=True, eq=False, repr=False)
class FlexibleProperties:
    """A mixture of Dirichlets, or of Dirichlet-multinomials with the total ``n``.

    ``pms.properties`` and ``Fit.properties`` make one. Results are ``xarray.DataArray``s; those of
    a fit have a first dimension ``draw``, which ``pms.intervals`` summarises. The family is closed
    under amalgamation, subcomposition and conditioning, so those give another such object.

    Examples
    --------
    >>> law = pms.properties("fd", alpha=[15, 15, 15], p=[0.2, 0.3, 0.5], tau=20)
    >>> round(float(law.separation()[0, 1]), 3)
    34.666
    >>> law.conditional_mean({"x1": 0.5}).values.round(3)
    array([0.25, 0.25])
    """

    _weights: np.ndarray
    _shapes: np.ndarray
    parts: tuple[str, ...]
    clusters: tuple[str, ...]
    n: int | None = None

    def __repr__(self) -> str:
        of = "proportions" if self.n is None else f"counts that add up to {self.n}"
        return f"<{len(self.clusters)} clusters for {of}, of {', '.join(self.parts)}>"

    def _labelled(self, name: str, values: np.ndarray, *dims: str) -> xr.DataArray:
        labels = {"part": self.parts, "cluster": self.clusters}
        ends = {dim: dim.removeprefix("other_") for dim in dims}
        coords = {dim: list(labels[end]) for dim, end in ends.items() if end in labels}
        return xr.DataArray(values, coords, ("draw",) * (self._weights.ndim - 1) + dims, name)

    def _positions(self, parts: Any) -> list[int]:
        return [self.parts.index(name) for name in find_columns(parts, self.parts, "parts")]

    def cluster_weights(self) -> xr.DataArray:
        """Each cluster's probability.

        Returns
        -------
        DataArray
            By ``cluster``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.cluster_weights().values
        array([0.2, 0.3, 0.5])
        """
        return self._labelled("weight", self._weights, "cluster")

    def cluster_means(self) -> xr.DataArray:
        """Each cluster's mean.

        Returns
        -------
        DataArray
            By ``cluster`` and ``part``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.cluster_means().values[0].round(3)
        array([0.5  , 0.214, 0.286])
        """
        means = self._shapes / self._shapes.sum(-1, keepdims=True)
        return self._labelled("mean", means * (1 if self.n is None else self.n), "cluster", "part")

    def separation(self) -> xr.DataArray:
        """The symmetrised Kullback-Leibler divergence between the clusters' Dirichlets.

        Returns
        -------
        DataArray
            For each two clusters. From about 15 or 20 on, they look apart.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.separation().values[0].round(2)
        array([ 0.  , 12.71, 11.67])
        """
        values = moments.separation(self._shapes)
        return self._labelled("separation", values, "cluster", "other_cluster")

    def mean(self) -> xr.DataArray:
        """The mean of each part.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.mean().values.round(3)
        array([0.214, 0.321, 0.464])
        """
        values = moments.average(self._weights, self.cluster_means().to_numpy())
        return self._labelled("mean", values, "part")

    def covariance(self) -> xr.DataArray:
        """The covariance of each two parts.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.covariance().values[0].round(3)
        array([ 0.03 , -0.012, -0.019])
        """
        values = moments.covariance(self._weights, self._shapes, self.n)
        return self._labelled("covariance", values, "part", "other_part")

    def correlation(self) -> xr.DataArray:
        """The correlation of each two parts.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.correlation().values[0].round(3)
        array([ 1.   , -0.339, -0.495])
        """
        covariance = self.covariance()
        sd = np.sqrt(np.diagonal(covariance, axis1=-1, axis2=-2))
        return (covariance / (sd[..., None] * sd[..., None, :])).rename("correlation")

    def moment(self, powers: Sequence[float] | Mapping[str, float]) -> xr.DataArray:
        """The joint moment E[prod x_j^powers_j].

        Parameters
        ----------
        powers : list of float or dict
            One for each part. Parts left out of a dict have the power zero.

        Returns
        -------
        DataArray
            One number, or one for each draw.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> round(float(law.moment({"x1": 2})), 4)
        0.0762
        """
        values = moments.moment(self._weights, self._shapes, self._powers(powers), self.n)
        return self._labelled("moment", values)

    def _powers(self, powers: Any) -> np.ndarray:
        full = np.zeros(len(self.parts))
        if isinstance(powers, Mapping):
            full[self._positions(list(powers))] = list(powers.values())
        elif np.shape(powers) == full.shape:
            full[:] = powers
        else:
            raise ValueError(f"Give {len(full)} powers, one for each part, or a dict by part.")
        if not np.all(full >= 0) or (self.n is not None and np.any(full % 1)):
            raise ValueError("Powers must not be negative, and for counts they must be whole.")
        return full

    def log_density(self, x: Compositions) -> xr.DataArray:
        """The log-density, or log-probability, of each row of ``x``.

        Parameters
        ----------
        x : array, shape (rows, D)
            Proportions, or counts.

        Returns
        -------
        DataArray
            A value for each row.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.log_density([[0.2, 0.3, 0.5]]).values.round(4)
        array([1.1494])
        """
        if isinstance(x, pd.DataFrame):
            x = x[find_columns(self.parts, list(x.columns), "The distribution")]
        rows = np.atleast_2d(np.asarray(x, float))
        if rows.ndim != 2 or rows.shape[1] != len(self.parts):
            raise ValueError(f"Give rows of {len(self.parts)} parts: {', '.join(self.parts)}.")
        if self.n is None:
            inside = (rows > 0).all(1) & (abs(rows.sum(1) - 1) <= 1e-6)
        else:
            inside = ((rows >= 0) & (rows % 1 == 0)).all(1) & (rows.sum(1) == self.n)
        terms = self._log_terms(np.where(inside[:, None], rows, 1.0))
        values = np.where(inside, special.logsumexp(terms, -1), -np.inf)
        return self._labelled("log_density", values, "obs")

    def _log_terms(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            log_weights = np.log(self._weights)[..., None, :]
        return log_weights + moments.log_components(self._shapes, rows, self.n is not None)

    def amalgamation(self, groups: Mapping[str, Sequence[str]]) -> "FlexibleProperties":
        """The distribution with each group of parts added up.

        Parameters
        ----------
        groups : dict
            The members of each new part. Parts in no group follow.

        Returns
        -------
        FlexibleProperties
            Of the new parts.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.amalgamation({"fine": ["x2", "x3"]}).parts
        ('fine', 'x1')
        """
        members = {name: self._positions(parts) for name, parts in groups.items()}
        used = [j for each in members.values() for j in each]
        others = {part: [j] for j, part in enumerate(self.parts) if j not in used}
        if len(set(used)) < len(used) or set(members) & set(others) or len(members | others) < 2:
            raise ValueError(
                "Groups must not share a part or take the name of one outside them, and must "
                "leave at least two parts."
            )
        members |= others
        shapes = np.stack([self._shapes[..., each].sum(-1) for each in members.values()], -1)
        return replace(self, _shapes=shapes, parts=tuple(members))

    def marginal(self, parts: str | Sequence[str]) -> "FlexibleProperties":
        """The distribution of these parts, with the others added up in a last one, ``others``.

        Parameters
        ----------
        parts : str or list of str
            Those to keep apart.

        Returns
        -------
        FlexibleProperties
            Of those and ``others``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.marginal("x1").mean().values.round(3)
        array([0.214, 0.786])
        """
        kept = [self.parts[j] for j in self._positions(parts)]
        others = [part for part in self.parts if part not in kept]
        label = "others"
        while label in kept:
            label += "_"
        return self.amalgamation(
            {part: [part] for part in kept} | ({label: others} if others else {})
        )

    def subcomposition(self, parts: Sequence[str]) -> "FlexibleProperties":
        """The distribution of these parts' proportions, closed. For counts, the latent ones.

        Parameters
        ----------
        parts : list of str
            Those to keep.

        Returns
        -------
        FlexibleProperties
            Of those parts.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.subcomposition(["x1", "x2"]).mean().values.round(3)
        array([0.4, 0.6])
        """
        chosen = self._positions(parts)
        if len(chosen) < 2:
            raise ValueError("A subcomposition has at least two parts.")
        names = tuple(self.parts[j] for j in chosen)
        return replace(self, _shapes=self._shapes[..., chosen], parts=names, n=None)

    def conditional(self, given: Mapping[str, float]) -> "FlexibleProperties":
        """Given some parts' values, the other parts: their subcomposition, or their counts.

        Parameters
        ----------
        given : dict
            Proportions or counts, by part.

        Returns
        -------
        FlexibleProperties
            Of the other parts.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.conditional({"x3": 0.6}).mean().values.round(3)
        array([0.4, 0.6])
        """
        values = np.array(list(given.values()), float)
        row = np.append(values, (1 if self.n is None else self.n) - values.sum())
        if not np.all(row > 0 if self.n is None else (row >= 0) & (row % 1 == 0)):
            raise ValueError(f"{dict(given)} is not part of any value of this distribution.")
        known = self._positions(list(given))
        others = self.subcomposition([p for j, p in enumerate(self.parts) if j not in known])
        weights = special.softmax(self.marginal(list(given))._log_terms(row[None])[..., 0, :], -1)
        return replace(others, _weights=weights, n=None if self.n is None else int(row[-1]))

    def conditional_mean(self, given: Mapping[str, float]) -> xr.DataArray:
        """The other parts' means given some parts' values, as shares of the whole or as counts.

        Parameters
        ----------
        given : dict
            Proportions or counts, by part.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.conditional_mean({"x3": 0.6}).values.round(3)
        array([0.16, 0.24])
        """
        return self.conditional(given).mean() * (1 - sum(given.values()) if self.n is None else 1)

    def independences(self, parts: Sequence[str]) -> xr.DataArray:
        """Which simplicial independences hold between these parts, the left block, and the rest.

        For counts, those of the latent proportions. See Ascari (2019), section 2.2.

        Parameters
        ----------
        parts : list of str
            The left block.

        Returns
        -------
        DataArray
            True or false for each kind of independence.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> bool(law.independences(["x1", "x2"]).all())
        False
        """
        first = np.isin(np.arange(len(self.parts)), self._positions(parts))
        if first.all():
            raise ValueError("Name only the parts of the left block; the others form the right.")
        holds = moments.independences(self._weights, self._shapes, first)
        table = self._labelled("holds", np.stack(list(holds.values()), -1), "independence")
        return table.assign_coords(independence=list(holds))

    def complete_neutrality(self) -> xr.DataArray:
        """Whether left and right neutrality hold at every split of the parts, in their order.

        Returns
        -------
        DataArray
            True or false for each of the two.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.complete_neutrality().values
        array([False, False])
        """
        splits = (self.independences(self.parts[:k]) for k in range(1, len(self.parts)))
        holds = xr.concat(splits, "split").all("split")
        return holds.sel(independence=["left neutrality", "right neutrality"])

    def draw(self, rows: int, *, random_seed: Seed = None) -> xr.DataArray:
        """Random values.

        Parameters
        ----------
        rows : int
            How many.
        random_seed : int or Generator, optional
            The same seed gives the same values.

        Returns
        -------
        DataArray
            Rows by parts.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.draw(5, random_seed=1).shape
        (5, 3)
        """
        rng = np.random.default_rng(random_seed)
        values = dirichlet_draws(rng, self._picked(rows, rng))
        values = values if self.n is None else rng.multinomial(self.n, values)
        return self._labelled("x", values, "obs", "part")

    def _picked(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        edges = np.cumsum(self._weights, -1)[..., None, :-1]
        picked = (rng.random((*edges.shape[:-2], whole("rows", rows), 1)) >= edges).sum(-1)
        return np.take_along_axis(self._shapes, picked[..., None], -2)

    def basis_draw(self, rows: int, *, random_seed: Seed = None) -> xr.DataArray:
        """Random amounts of the basis: Gammas of unit scale, whose closure is the composition.

        Parameters
        ----------
        rows : int
            How many.
        random_seed : int or Generator, optional
            The same seed gives the same values.

        Returns
        -------
        DataArray
            Rows by parts.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.basis_draw(5, random_seed=1).shape
        (5, 3)
        """
        rng = np.random.default_rng(random_seed)
        return self._labelled("basis", rng.standard_gamma(self._picked(rows, rng)), "obs", "part")

    def basis_mean(self) -> xr.DataArray:
        """The mean of the basis.

        Returns
        -------
        DataArray
            By ``part``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.basis_mean().values.round(3)
        array([3. , 4.5, 6.5])
        """
        return self._labelled("mean", moments.average(self._weights, self._shapes), "part")

    def basis_covariance(self) -> xr.DataArray:
        """The covariance of the basis.

        Returns
        -------
        DataArray
            By ``part`` and ``other_part``.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> law.basis_covariance().values[0].round(3)
        array([ 7. , -1.5, -2.5])
        """
        within = self.basis_mean().to_numpy()[..., None] * np.eye(len(self.parts))
        values = within + moments.spread(self._weights, self._shapes)
        return self._labelled("covariance", values, "part", "other_part")

    def basis_moment(self, powers: Sequence[float] | Mapping[str, float]) -> xr.DataArray:
        """A joint moment of the basis.

        Parameters
        ----------
        powers : list of float or dict
            As in ``moment``.

        Returns
        -------
        DataArray
            One number, or one for each draw.

        Examples
        --------
        >>> law = pms.properties("fd", alpha=[2, 3, 4], p=[0.2, 0.3, 0.5], tau=5)
        >>> round(float(law.basis_moment({"x1": 2})), 3)
        16.0
        """
        logs = moments.log_rising(self._shapes, replace(self, n=None)._powers(powers)).sum(-1)
        return self._labelled("moment", (self._weights * np.exp(logs)).sum(-1))
