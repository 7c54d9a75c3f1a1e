"""A saved fit of a model that the user wrote or extended. The model is code, so it is not saved."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_simplex.checks.fitted import at_most, n_draws
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import quoted
from pymc_simplex.modelling.custom import record_of
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.hints import Finding, Values
from pymc_simplex.modelling.prior import DescribedPrior, Prior
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.variable import Variable

_COMPARED_DRAWS = 20
_TOLERANCE = 0.05  # In a row's log-likelihood, which a quadrature rule may give a little otherwise.


def described(record: Record, findings: Sequence[Finding]) -> dict[str, Any]:
    """What stands in for the model, as JSON."""
    standardised = record.regression.standardised if record.regression else ()
    return {
        "observed": record.observed_name,
        "observed_dims": record.observed_dims,
        "measure": record.measure,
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
        "auxiliary": [*record.auxiliary, *standardised],
        "clusters": list(record.clusters),
        "multimodal": record.multimodal,
        "findings": list(map(asdict, findings)),
    }


class SavedRecord(Record):
    """A record with no model. It looks up the densities of the saved draws, and knows no others."""

    is_custom = has_own_density = True

    def __init__(
        self,
        stored: Mapping[str, Any],
        table: Table,
        groups: Mapping[str, xr.Dataset],
        draws: Values,
    ) -> None:
        own = self._stored = stored["custom"]
        self.name, self.options, self.table, self.kind = (
            stored["model"],
            stored["options"],
            table,
            table.kind,
        )
        self.observed_name, self.multimodal = own["observed"], own["multimodal"]
        self.parameters, self.latent = tuple(own["parameters"]), tuple(own["latent"])
        self.auxiliary, self.clusters = tuple(own["auxiliary"]), own["clusters"]
        self.governed = tuple(own["governed"])
        labelled = (
            group for name, group in groups.items() if name in ("posterior", "observed_data")
        )
        self.coords = {str(dim): each for group in labelled for dim, each in group.indexes.items()}
        self.coords[self.observed_dims[0]] = table.rows
        self.derived_dims = {name: tuple(dims) for name, dims in own["derived_dims"].items()}
        self.variables = {
            name: self._variable(name, **each) for name, each in own["variables"].items()
        }
        self._log_prior = {str(k): v.to_numpy().ravel() for k, v in groups["log_prior"].items()}
        self._terms = np.zeros((n_draws(draws), 0))
        if table.n_rows:
            self._terms = (
                groups["log_likelihood"][self.observed_name].to_numpy().reshape(-1, table.n_rows)
            )
        self._places = {key: place for place, key in enumerate(self._keys(draws))}

    def _variable(self, name: str, prior: Any, domain: Any, dims: list[str]) -> Variable:
        known = (
            DescribedPrior.of(prior, -np.inf, np.inf)
            if isinstance(prior, str)
            else Prior.from_json(prior)
        )
        return Variable(name, known, domain, tuple(dims), self.shape_of(dims))

    def _keys(self, draws: Values) -> list[bytes]:
        columns = [draws[name].reshape(n_draws(draws), -1)[:, :3] for name in self.variables]
        return [row.tobytes() for row in np.hstack(columns)]

    def _places_of(self, draws: Values) -> list[int]:
        return [self._places[key] for key in self._keys(draws)]

    @property
    def graph(self) -> ModelGraph:  # type: ignore[override]
        raise ValueError(
            "That needs the model, which is code and so was not saved. Build it again, and open "
            "the fit with pms.load(path, model=model)."
        )

    @property
    def observed_dims(self) -> tuple[str, ...]:
        return tuple(self._stored["observed_dims"])

    @property
    def measure(self) -> str:
        return self._stored["measure"]

    def findings(self, draws: Values) -> list[Finding]:
        return [Finding(**each) for each in self._stored["findings"]]

    def log_prior(self, draws: Values) -> Values:
        places = self._places_of(draws)
        return {name: values[places] for name, values in self._log_prior.items()}

    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        return self._terms[np.ix_(self._places_of(draws), self.table.rows.get_indexer(table.rows))]

    def _needs_model(self, *_: Any, **__: Any) -> Any:
        return self.graph

    draw_prior = draw = mean = membership = draw_unseen = properties = without_rows = _needs_model


def with_model(saved: Record, model: pm.Model, draws: Values) -> Record:
    """The record of the model, once it is shown to be the one that was fitted."""
    record = record_of(model, saved.observed_name or None)
    shapes = [{k: v.shape for k, v in each.variables.items()} for each in (saved, record)]
    if shapes[0] != shapes[1] or not set(record.graph.deterministics) <= set(draws):
        raise ValueError(
            f"This is not the model that was fitted, whose variables are {quoted(draws)}, with "
            "the shapes in Fit.idata. Build it as it was then."
        )
    if not np.array_equal(saved.table.values, record.table.values):
        raise ValueError("This model has other data than the fit. Build it with the same rows.")
    record, few = record.fully_adapted(draws), at_most(draws, _COMPARED_DRAWS)
    before, now = (sum(each.log_prior(few).values()) for each in (saved, record))
    same = np.allclose(before, now, rtol=1e-6, atol=1e-6)
    if same and saved.table.n_rows:
        before, now = (each.pointwise(few, each.table) for each in (saved, record))
        exact = record.approximation is None
        same = np.allclose(before, now, rtol=1e-6, atol=1e-6 if exact else _TOLERANCE)
    if not same:
        raise ValueError(
            "This model gives the saved draws another density than the one that was fitted. Build "
            "it with the same priors, covariates and Potentials."
        )
    return record
