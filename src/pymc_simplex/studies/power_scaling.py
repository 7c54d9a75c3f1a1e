"""Sensitivity to raising the prior or the likelihood to a power (Kallioinen and others, 2024)."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from pymc_simplex._blocks import blocks
from pymc_simplex._wording import quoted
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.modelling.handwritten import roles
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.fitted import as_columns, n_draws

Role = Literal["prior", "likelihood"]

_STEP = 1.01  # The prior or the likelihood is raised to this power, and to its inverse.


def structural_variables(record: Record) -> set[str]:
    """Latent values and group effects. Their priors are not the user's to vary."""
    found = {*record.latent, *record.governed}
    if record.has_own_density and record.stored is None:
        effects = [name for name in roles.non_centred(record.graph) if name not in found]
        if effects:
            warn(
                f"{quoted(effects)} were taken for non-centred effects, so their priors are not "
                "scaled. To study those, give alternatives in priors=.",
                DataNotice,
            )
        found |= set(effects)
    return found


def power_scaled(
    record: Record, draws: Values, names: list[str], potentials: Mapping[str, Role]
) -> pd.DataFrame:
    """Sensitivity to the whole prior, to the likelihood, and to each prior that is not flat."""
    from arviz_stats.base import array_stats

    columns, index = as_columns(record, draws, names)
    varies = np.ptp(columns, axis=0) > 0

    def sensitivity(log_density: np.ndarray) -> np.ndarray:
        found = np.zeros(len(index))
        if np.ptp(log_density) > 1e-9:
            series = np.ascontiguousarray(columns.T[varies, None])
            lower, upper = (
                np.broadcast_to(
                    np.exp(array_stats.power_scale_lw(log_density, power)), series.shape
                )
                for power in (1 / _STEP, _STEP)
            )
            found[varies] = array_stats.power_scale_sense(series, lower, upper, 1 / _STEP, _STEP)
        return found

    log_priors, log_likelihood = record.log_prior(draws), _of_observed(record, draws)
    in_model = [name for name in log_priors if name not in record.variables]
    for name in _likelihoods_among(record, in_model, potentials):
        log_likelihood = log_likelihood + log_priors.pop(name)
    structural = structural_variables(record)
    log_priors = {name: each for name, each in log_priors.items() if name not in structural}
    each = pd.DataFrame({name: sensitivity(value) for name, value in log_priors.items()}, index)
    whole = {"prior": sum(log_priors.values()), "likelihood": log_likelihood}
    scaled = pd.DataFrame({name: sensitivity(np.asarray(v)) for name, v in whole.items()}, index)
    return scaled.assign(driven_by=each.idxmax(axis=1) if log_priors else "")


def _of_observed(record: Record, draws: Values) -> np.ndarray:
    """The log-likelihood of every observed variable."""
    table, total = record.table, np.zeros(n_draws(draws))
    for at in blocks(table.n_rows, len(total)):
        total += record.pointwise(draws, table.take(at)).sum(1)
    if record.stored is not None:
        warn(
            "The fit was loaded without its model, so any further observed variable is not scaled, "
            "and non-centred effects count as priors. If it has those, use "
            "pms.load(path, model=model).",
            DataNotice,
        )
    elif record.has_own_density:
        graph = record.graph
        others = {k: graph.terms[k].sum() for k in graph.observed_rvs if k != graph.observed}
        total += sum(graph.function(others)(draws).values()) if others else 0.0
    return total


def _likelihoods_among(record: Record, names: list[str], given: Mapping[str, Role]) -> list[str]:
    for name, role in given.items():
        if name not in names or role not in ("prior", "likelihood"):
            raise ValueError(
                'potentials says of each Potential whether it is "prior" or "likelihood", and not '
                f"{name!r}: {role!r}. The model has: {quoted(names) or 'none'}."
            )
    guessed = {name: _guessed_role(record, name) for name in names if name not in given}
    if guessed:
        warn(
            f"The Potentials were taken as potentials={guessed}. If that is wrong, pass your own.",
            DataNotice,
        )
    return [name for name, role in (guessed | dict(given)).items() if role == "likelihood"]


def _guessed_role(record: Record, name: str) -> Role:
    if record.stored is not None:
        return "prior" if record.table.n_rows else "likelihood"
    is_alone = not record.graph.observed_rvs and len(record.graph.potentials) == 1
    return "likelihood" if is_alone or roles.holds_data(record.graph, name) else "prior"
