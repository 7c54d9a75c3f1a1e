"""A saved fit of a model that the user wrote or extended. The model is code, so it is not saved."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_simplex._common.wording import quoted
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.modelling.draws import at_most, n_draws
from pymc_simplex.modelling.hints import Hints, Reporting, Values
from pymc_simplex.modelling.priors.prior import DescribedPrior, Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record, measure_of
from pymc_simplex.tables.table import Table

_COMPARED_DRAWS = 20
_ROUNDING = 1e-12  # Another processor may compute the same data with other last digits.
_TOLERANCE = 0.05  # In a row's log-likelihood, which a quadrature rule may give a little otherwise.


def described(record: Record, findings: Sequence[Finding]) -> dict[str, Any]:
    """What stands in for the model, as JSON."""
    return {
        "observed": record.observed_name,
        "observed_dims": record.observed_dims,
        "measure": measure_of(record),
        "no_density": record.reporting.no_density,
        "variables": {
            name: {
                "prior": str(each.prior)
                if isinstance(each.prior, DescribedPrior)
                else each.prior.to_json(),
                "domain": each.domain,
                "dims": each.dims,
            }
            for name, each in record.variables.items()
        },
        "derived_dims": dict(record.derived_dims),
        "parameters": record.parameters,
        "latent": record.latent,
        "governed": record.governed,
        "auxiliary": [*record.auxiliary, *record.standardised],
        "clusters": list(record.clusters),
        "multimodal": record.hints.multimodal,
        "findings": list(map(asdict, findings)),
    }


class _SavedDensities:
    """It looks up the densities of the saved draws, and knows no others."""

    def __init__(self, record: Record, groups: Mapping[str, xr.Dataset], draws: Values) -> None:
        self._names = list(record.variables)
        self._rows = record.table.rows
        self._no_density = record.reporting.no_density
        self._log_prior = {str(k): v.to_numpy().ravel() for k, v in groups["log_prior"].items()}
        self._terms = np.zeros((n_draws(draws), 0))
        if "log_likelihood" in groups:
            terms = groups["log_likelihood"][record.observed_name]
            self._terms = terms.to_numpy().reshape(-1, len(self._rows))
        self._places = {key: place for place, key in enumerate(self._keys(draws))}

    def _keys(self, draws: Values) -> list[bytes]:
        columns = [draws[name].reshape(n_draws(draws), -1)[:, :3] for name in self._names]
        return [row.tobytes() for row in np.hstack(columns)]

    def _places_of(self, draws: Values) -> list[int]:
        return [self._places[key] for key in self._keys(draws)]

    def log_prior(self, draws: Values) -> Values:
        places = self._places_of(draws)
        return {name: values[places] for name, values in self._log_prior.items()}

    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        if self._no_density:
            raise ValueError(self._no_density)
        return self._terms[np.ix_(self._places_of(draws), self._rows.get_indexer(table.rows))]


def saved_record(
    stored: Mapping[str, Any], table: Table, groups: Mapping[str, xr.Dataset], draws: Values
) -> Record:
    """A record with no model."""
    own = stored["custom"]
    labelled = (group for name, group in groups.items() if name in ("posterior", "observed_data"))
    coords: dict[str, Any] = {str(k): v for group in labelled for k, v in group.indexes.items()}
    coords[own["observed_dims"][0]] = table.rows
    findings = [Finding(**each) for each in own["findings"]]
    record = Record(
        name=stored["model"],
        table=table,
        variables={
            name: _variable(coords, name, **each) for name, each in own["variables"].items()
        },
        derived_dims={name: tuple(dims) for name, dims in own["derived_dims"].items()},
        coords=coords,
        observed_dims=tuple(own["observed_dims"]),
        observed_name=own["observed"],
        options=stored["options"],
        parameters=tuple(own["parameters"]),
        latent=tuple(own["latent"]),
        auxiliary=tuple(own["auxiliary"]),
        governed=tuple(own["governed"]),
        clusters=own["clusters"],
        is_custom=True,
        has_own_density=True,
        hints=Hints(multimodal=own["multimodal"]),
        reporting=Reporting(
            findings=lambda *_: findings,
            measure=own["measure"],
            no_density=own.get("no_density", ""),
        ),
    )
    return replace(record, stored=_SavedDensities(record, groups, draws))


def _variable(
    coords: Mapping[str, Any], name: str, prior: Any, domain: Any, dims: list[str]
) -> Variable:
    is_words = isinstance(prior, str)
    known = DescribedPrior.of(prior, -np.inf, np.inf) if is_words else Prior.from_json(prior)
    return Variable(name, known, domain, tuple(dims), tuple(len(coords[dim]) for dim in dims))


def verified(record: Record, saved: Record, draws: Values) -> Record:
    """The record of a model, once it is shown to be the one that was fitted."""
    shapes = [{k: v.shape for k, v in each.variables.items()} for each in (saved, record)]
    if shapes[0] != shapes[1] or not set(record.graph.deterministics) <= set(draws):
        raise ValueError(
            f"This is not the model that was fitted, whose variables are {quoted(draws)}, with "
            "the shapes in Fit.idata. Build it as it was then."
        )
    if not _are_same(saved.table.values, record.table.values):
        raise ValueError("This model has other data than the fit. Build it with the same rows.")
    record = record.fully_adapted(draws)
    few = at_most(draws, _COMPARED_DRAWS)
    before, now = (sum(each.log_prior(few).values()) for each in (saved, record))
    same = np.allclose(before, now, rtol=1e-6, atol=1e-6)
    if same and saved.table.n_rows and not saved.reporting.no_density:
        before, now = (each.pointwise(few, each.table) for each in (saved, record))
        exact = record.approximation is None
        same = np.allclose(before, now, rtol=1e-6, atol=1e-6 if exact else _TOLERANCE)
    if not same:
        raise ValueError(
            "This model gives the saved draws another density than the one that was fitted. Build "
            "it with the same priors, covariates and Potentials."
        )
    return record


def _are_same(saved: np.ndarray, given: np.ndarray) -> bool:
    if saved.shape != given.shape:
        return False
    size = np.nanmax(abs(saved), initial=0)
    return np.allclose(saved, given, rtol=0, atol=_ROUNDING * size, equal_nan=True)
