"""Maximum likelihood for any model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import counted, listing, quoted
from pymc_simplex.backend.density import Density
from pymc_simplex.errors import DataError, FitWarning, warn
from pymc_simplex.inference.lbfgs import lbfgs
from pymc_simplex.inference.modes.search import find_peaks
from pymc_simplex.inference.modes.starts import stacked
from pymc_simplex.inference.relabelling import Labels
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.handwritten.roles import non_centred
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import on_table
from pymc_simplex.progress import progress

STARTS = 400  # An estimate needs the highest of a mixture's many maxima, so it takes many starts.
CLUSTER_STARTS = 36  # Free clusters start from partitions of the rows, which are far better.
_BOOTSTRAP_STARTS = 12  # A resample needs few, since the estimate itself is one more start.
_FLAT = 1e-3  # Below this curvature on a log scale, a standard error exceeds a factor of e^30.
_STEP = 1e-5


@dataclass(frozen=True, repr=False, eq=False)
class MLE:
    """A maximum-likelihood estimate.

    Attributes
    ----------
    params, se : dict
        Estimates and standard errors by name, for the parameters and what follows from them.
        An element on the boundary has NaN for its standard error.
    boundary : tuple of str
        The elements that lie on the boundary or that the data leave free, such as ``p[clay]``.
    loglik, n_parameters, n_rows : number
        The maximum, and the sizes behind ``aic`` and ``bic``.
    bootstrap : dict or None
        If asked for, the estimates from each resampled table, on a first axis.

    Examples
    --------
    >>> estimate = pms.mle(pms.datasets.load("arctic_lake"), "dirichlet")
    >>> round(estimate.loglik, 1), estimate.n_parameters
    (39.5, 3)
    """

    params: dict[str, Any]
    se: dict[str, Any]
    boundary: tuple[str, ...]
    loglik: float
    n_parameters: int
    n_rows: int
    bootstrap: dict[str, np.ndarray] | None
    _labels: list[str] = field(repr=False)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        return float(np.log(self.n_rows)) * self.n_parameters - 2 * self.loglik

    def summary(self) -> pd.DataFrame:
        """A row for each element: the estimate, its standard error and the boundary flag.

        Returns
        -------
        DataFrame
            Labelled as in ``Fit.summary``.

        Examples
        --------
        >>> pms.mle(pms.datasets.load("arctic_lake"), "dirichlet").summary().columns.tolist()
        ['estimate', 'se', 'boundary']
        """
        columns = {"estimate": _flat(self.params, 0), "se": _flat(self.se, 0)}
        table = pd.DataFrame(columns, self._labels)
        return table.assign(boundary=table.index.isin(self.boundary))

    def __repr__(self) -> str:
        return (
            f"Log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f} "
            f"({counted(self.n_parameters, 'parameter')}, {counted(self.n_rows, 'row')})\n"
            f"{self.summary()}"
        )


def maximise(
    record: Record,
    rng: np.random.Generator,
    starts: int = STARTS,
    bootstrap: int = 0,
    progressbar: bool = False,
) -> MLE:
    _check_has_likelihood(record, bootstrap)
    target, density, point, logp, values = _maximum(record, rng, starts, progressbar)
    variables = values
    names = dict.fromkeys([*record.parameters, *values])
    values = {
        name: values[name] for name in names if name not in (*record.auxiliary, *record.latent)
    }
    errors, free = _standard_errors(target, density, point, list(values))
    resampled = _resampled(record, variables, rng, bootstrap, progressbar) if bootstrap else None
    if resampled is not None:
        resampled = {name: resampled[name] for name in values}
        errors = _flat(resampled, 1).std(0, ddof=1)
    labels = [label for name in values for label in record.element_labels(name)]
    pieces = np.split(np.where(free, np.nan, errors), np.cumsum([v.size for v in values.values()]))
    return MLE(
        {name: value[()] for name, value in values.items()},
        {
            k: each.reshape(v.shape)[()]
            for (k, v), each in zip(values.items(), pieces, strict=False)
        },
        tuple(label for label, flagged in zip(labels, free, strict=True) if flagged),
        logp,
        record.n_free - record.reporting.n_redundant * record.is_intact,
        record.table.n_rows,
        resampled,
        labels,
    )


def _check_has_likelihood(record: Record, bootstrap: int) -> None:
    graph = record.graph
    if record.has_latent_variables or record.governed or (record.is_custom and non_centred(graph)):
        raise ValueError(
            f"This {record.name!r} model has a latent value for each row or group, so its "
            f"likelihood cannot be maximised directly. Use "
            f"pms.{'sample' if record.is_custom else 'fit'}."
        )
    if not graph.observed_rvs:
        raise ValueError("The model observes no variable, so it has no likelihood to maximise.")
    if graph.potentials:
        raise ValueError(
            f"The Potentials {quoted(graph.potentials)} may be prior or likelihood, and a maximum "
            "depends on which. Remove them, or write a likelihood as an observed variable."
        )
    if bootstrap and record.is_custom:
        raise ValueError(
            "A bootstrap fits the model to other rows, and a model of your own holds its rows. "
            "Leave out bootstrap, or write the model as a pms.Family."
        )


def _no_maximum(record: Record, values: Values) -> str | None:
    reason = record.reporting.no_maximum
    return reason(record, values) if reason is not None and record.is_intact else None


def _posterior_mode(record: Record, rng: np.random.Generator, starts: int, shown: bool) -> Values:
    """Priors keep out spurious maxima, so this search can look for small and tight clusters."""
    target, _, peaks = find_peaks(record, Target.log_posterior, rng, starts, shown, roughly=True)
    return target.values_at(peaks[0].point)


def _maximum(
    record: Record, rng: np.random.Generator, starts: int, shown: bool, near: Values | None = None
) -> tuple[Target, Density, np.ndarray, float, Values]:
    def is_regular(values: Values) -> bool:
        return _no_maximum(record, values) is None

    admits = is_regular if record.has_free_clusters else None
    needs_start = record.has_free_clusters and near is None
    start = _posterior_mode(record, rng, starts, shown) if needs_start else near
    target, density, peaks = find_peaks(
        record, Target.log_likelihood, rng, starts, shown, start, admits=admits
    )
    logp = peaks[0].logp
    point = peaks[0].point
    for _ in record.clusters if record.hints.multimodal and not record.has_free_clusters else ():
        tried = _with_empty_clusters_refilled(target, point)
        better = [each for each in tried if density.value_and_gradient(each)[0] > logp + 1e-3]
        if not better:
            break
        logp, point = lbfgs(density, better[0], 1e-9)
    if labels := Labels.of(target, density, point):
        # A resample takes the estimate's labels.
        like = None if near is None else labels.like(target.points_of(stacked(record, [near])))
        point = like.aligned(point) if like else labels.by_weight(point)
    values = target.values_at(point)
    adapted = target.record
    reason = _no_maximum(adapted, values)
    if reason is None and max(np.abs(value).max() for value in values.values()) > 1e12:
        slope = np.abs(density.value_and_gradient(point)[1]).max()
        reason = "It grows without bound, as with too few distinct rows." if slope > 0.1 else None
    if reason is not None:
        raise DataError(
            f"The likelihood of the model {record.name!r} has no maximum on these data. {reason} "
            "pms.fit, whose priors are proper, still applies."
        )
    return target, density, point, logp, values


def _with_empty_clusters_refilled(target: Target, point: np.ndarray) -> Iterator[np.ndarray]:
    """The point with each empty cluster in turn given the weight of half a row. On a log scale a
    weight near zero has almost no gradient, even where raising it would raise the likelihood."""
    record = target.record
    values = target.values_at(point)
    little = 0.5 / record.table.n_rows
    for name in (name for name, each in record.variables.items() if each.domain == "simplex"):
        for empty in np.flatnonzero(values[name] < little / 10):
            shares = values[name].copy()
            shares[empty] = little
            revived = values | {name: shares / shares.sum()}
            yield target.points_of({key: value[None] for key, value in revived.items()})[0]


def _flat(values: Mapping[str, Any], n_batch_axes: int) -> np.ndarray:
    arrays = [np.asarray(value) for value in values.values()]
    return np.concatenate([a.reshape(*a.shape[:n_batch_axes], -1) for a in arrays], -1)


def _standard_errors(
    target: Target, density: Density, point: np.ndarray, names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The delta method on the observed information, and which elements it cannot serve.

    A boundary lies at infinity in the sampler's coordinates, so there the likelihood is flat in
    some direction, as it is where a parameter is not identified.
    """
    curvatures, axes = np.linalg.eigh(-np.nan_to_num(density.hessian(point)))
    moved = target.values_at(point + _STEP * np.stack([axes.T, -axes.T]))
    up, down = _flat({name: moved[name] for name in names}, 2)
    slopes = (up - down) / (2 * _STEP)
    flat = curvatures < _FLAT
    errors = np.sqrt((slopes[~flat] ** 2 / curvatures[~flat, None]).sum(0))
    return errors, np.sqrt((slopes[flat] ** 2).sum(0)) > 0.1 * errors


def _resampled(
    record: Record, values: Values, rng: np.random.Generator, count: int, shown: bool
) -> Values:
    table = record.table
    found = []
    reasons = []
    with progress(count, "Bootstrap", shown) as bar:
        for _ in range(count):
            sample = table.take(rng.integers(table.n_rows, size=table.n_rows))
            try:
                found.append(
                    _maximum(on_table(record, sample), rng, _BOOTSTRAP_STARTS, False, values)[-1]
                )
            except DataError as error:
                reasons.append(str(error))
            bar.update()
    if reasons:
        message = f"{len(reasons)} of {count} resampled tables gave no estimate."
        if len(found) < 2:
            raise DataError(f"{message} {reasons[0]}")
        warn(f"{message} The errors rest on the others. {listing(set(reasons), 1)}", FitWarning)
    return {name: np.stack([each[name] for each in found]) for name in values}
