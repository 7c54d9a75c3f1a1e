"""Sensitivity to raising the prior or the likelihood to a power (Kallioinen and others, 2024)."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special, stats

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.fitting.result import Fit
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.handwritten import roles
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.coefficients import log_kernel, stated_rows
from pymc_simplex.modelling.record import Record
from pymc_simplex.studies.sensitivity.quantities import Quantities

Role = Literal["prior", "likelihood"]

_STEP = 1.01  # The prior or the likelihood is raised to this power, and to its inverse.
SENSITIVE = 0.05  # Kallioinen and others' threshold.
_CLEAR = 3.5  # In Monte Carlo errors.
_REPEATS = 8  # Of a function, for a sensitivity that can raise an alarm.
_RATES = ["shift", "widening"]  # Of a mean and of a spread, in standard deviations.
_MAX_STEP = 0.75
_WEIGHT_SPREAD = 0.6  # The standard deviation of the log-weights.


def structural_variables(record: Record) -> set[str]:
    """Latent values and group effects. Their priors are not the user's to vary."""
    found = {*record.latent, *record.governed}
    found |= set(_lower_levels(record))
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


def _lower_levels(record: Record) -> list[str]:
    return [name for name, each in record.declared.items() if each.is_lower_level]


def pooling_sensitivity(quantities: Quantities, scaled: Sequence[str] | str | None) -> pd.DataFrame:
    """The largest ``sensitivity`` to a lower level of a hierarchical prior, whether it
    ``is_clear``, and the level that it is ``driven_by``. A clear one goes before any other."""
    fit = quantities.fit
    names = _lower_levels(fit._record)
    if not names or scaled is not None:
        return pd.DataFrame(columns=["sensitivity", "is_clear", "driven_by"])
    log_priors = fit._record.log_prior(fit._draws)
    each = [_response(quantities, log_priors[x], _REPEATS).assign(driven_by=x) for x in names]
    ranked = pd.concat(each).sort_values(["is_clear", "sensitivity"], ascending=False)
    return ranked[~ranked.index.duplicated()]


def power_scaled(
    quantities: Quantities, potentials: Mapping[str, Role], scaled: Sequence[str] | str | None
) -> pd.DataFrame:
    """Sensitivity to the scaled priors together and to the likelihood; the prior that matters
    most; how far the mean would move if the priors' power were doubled; and whether a
    sensitivity to the priors ``is_clear``."""
    log_priors, log_likelihood = _log_densities(quantities.fit, potentials)
    log_priors = _chosen(quantities.fit._record, log_priors, scaled)
    whole = sum(log_priors.values(), np.zeros(len(log_likelihood)))
    prior = _response(quantities, whole, _REPEATS)
    found = pd.DataFrame({"prior": prior["sensitivity"], "is_clear": prior["is_clear"]})
    found["likelihood"] = _response(quantities, log_likelihood)["sensitivity"]
    found["per_doubling"] = prior["slope"] * np.log(2)
    found["driven_by"] = next(iter(log_priors), "")
    if len(log_priors) > 1 and (found["prior"] >= SENSITIVE).any():
        each = {k: _response(quantities, v)["sensitivity"] for k, v in log_priors.items()}
        found["driven_by"] = pd.DataFrame(each).fillna(0).idxmax(axis=1)
    return found.rename_axis("quantity")


def _log_densities(fit: Fit, potentials: Mapping[str, Role]) -> tuple[Values, np.ndarray]:
    record = fit._record
    log_priors = record.log_prior(fit._draws)
    log_likelihood = _of_observed(record, fit._draws)
    in_model = [name for name in log_priors if name not in record.variables]
    for name in _likelihoods_among(record, in_model, potentials):
        log_likelihood = log_likelihood + log_priors.pop(name)
    for role, predictor in record.predictors.items():
        for row, name in stated_rows(role.coef, predictor.design, record.choices).items():
            own = log_kernel(record.priors[role.slope], fit._draws[role.slope], row)
            log_priors[name] = log_priors.get(name, 0.0) + own
            log_priors[role.slope] = log_priors[role.slope] - own
    return log_priors, log_likelihood


def _chosen(record: Record, log_priors: Values, scaled: Sequence[str] | str | None) -> Values:
    if scaled is None:
        structural = structural_variables(record)
        return {name: each for name, each in log_priors.items() if name not in structural}
    names = [scaled] if isinstance(scaled, str) else list(scaled)
    for role in (each for each in record.predictors if {each.coef, each.slope} & {*names}):
        own = [name for name in log_priors if name.startswith(f"{role.coef}[")]
        names = [role.slope if name == role.coef else name for name in names] + own
    for name in names or [""]:
        if name not in log_priors:
            raise ValueError(f"scaled names no prior {name!r}. Choose from: {quoted(log_priors)}.")
    return {name: log_priors[name] for name in names}


def _response(quantities: Quantities, log_density: np.ndarray, repeats: int = 1) -> pd.DataFrame:
    """Each quantity's ``sensitivity``, whether that ``is_clear`` of the threshold and of Monte
    Carlo error, and the ``slope`` of its mean in the density's power."""
    tables = [_of_functions(quantities, log_density, repeats)] if quantities.functions else []
    for each in quantities.drawn:
        own = log_density[each.positions]
        table = pd.DataFrame({"sensitivity": _sensitivity(each.columns, own)}, each.index)
        table["slope"] = (own - own.mean()) @ (each.columns - each.columns.mean(0)) / len(own)
        is_clear = table["sensitivity"].to_numpy() >= SENSITIVE
        is_clear[is_clear] = _follows(each.columns[:, is_clear], own)
        tables.append(table.assign(is_clear=is_clear))
    return pd.concat(tables)


def _follows(columns: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """Whether each column's mean or variance plainly changes with the density's power. A prior of
    many terms varies so much between draws that unrelated quantities can seem sensitive to it."""
    from arviz_stats.base import array_stats

    if not columns.size:
        return np.zeros(0, bool)
    scores = stats.zscore(columns).T
    products = np.array([scores, scores**2 - 1]) * (log_density - log_density.mean())
    errors = array_stats.mcse(products[..., None, :])
    return (abs(products.mean(-1)) > _CLEAR * errors).any(0)


def _sensitivity(columns: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    from arviz_stats.base import array_stats

    found = np.zeros(columns.shape[1])
    varies = np.ptp(columns, axis=0) > 0
    if np.ptp(log_density) > 1e-9 and varies.any():
        series = np.ascontiguousarray(columns.T[varies, None])
        lower, upper = (
            np.broadcast_to(np.exp(array_stats.power_scale_lw(log_density, power)), series.shape)
            for power in (1 / _STEP, _STEP)
        )
        found[varies] = array_stats.power_scale_sense(series, lower, upper, 1 / _STEP, _STEP)
    return found


def _of_functions(quantities: Quantities, log_density: np.ndarray, repeats: int) -> pd.DataFrame:
    """A function's sensitivity is that of a normal distribution whose mean and spread move alike.

    It may thin its draws, or be random itself. So where it seems sensitive it is worked out
    ``repeats`` times, and the spread of those counts towards its Monte Carlo error.
    """
    from arviz_stats.base import array_stats

    each = [_rates(quantities, log_density, 0)]
    if repeats > 1 and (_of_rates(each[0], len(log_density)) >= SENSITIVE).any():
        further = (_rates(quantities, log_density, repeat) for repeat in range(1, repeats))
        each += [table.reindex(each[0].index) for table in further]
    mean = pd.DataFrame(np.mean(each, 0), each[0].index, each[0].columns)
    found = _of_rates(mean, len(log_density))
    of_draws = array_stats.mcse(log_density[None]) if np.ptp(log_density) else 0.0
    of_repeats = np.std([one[_RATES] for one in each], 0) / np.sqrt(max(len(each) - 1, 1))
    errors = np.hypot(of_draws * np.sqrt([1, 0.5]), of_repeats)
    is_clear = (found >= SENSITIVE) & (abs(mean[_RATES].to_numpy()) > _CLEAR * errors).any(1)
    return pd.DataFrame({"sensitivity": found, "slope": mean["slope"], "is_clear": is_clear})


def _rates(quantities: Quantities, log_density: np.ndarray, repeat: int) -> pd.DataFrame:
    """The ``slope`` of each function's mean in the density's power, and its ``_RATES``. They come
    from two powers that are as far apart as the weights allow."""
    step = min(_MAX_STEP, _WEIGHT_SPREAD / (log_density.std() + 1e-300))
    lower, upper = (
        quantities.of_functions(special.softmax(each * log_density), repeat=repeat)
        for each in (-step, step)
    )
    slope = (upper["mean"] - lower["mean"]) / (2 * step)
    sd = (lower["sd"] + upper["sd"]) / 2
    widening = (upper["sd"] - lower["sd"]) / (2 * step) / sd
    return pd.DataFrame({"slope": slope, "shift": slope / sd, "widening": widening})


def _of_rates(table: pd.DataFrame, n_points: int) -> np.ndarray:
    rates = table[_RATES].to_numpy()
    found = np.full(len(rates), np.nan)
    known = np.flatnonzero(np.isfinite(rates).all(1))
    for at in blocks(len(known), n_points):
        found[known[at]] = _of_normals(rates[known[at]], n_points)
    return found


def _of_normals(rates: np.ndarray, n_points: int) -> np.ndarray:
    """The sensitivity of standard normals whose mean and spread change at these rates. Their
    weights are all near one, and need no smoothing."""
    from arviz_stats.base import array_stats

    normal = special.ndtri((np.arange(n_points) + 0.5) / n_points)
    log_densities = (rates @ [normal, normal**2])[:, None]
    lower, upper = (special.softmax((x - 1) * log_densities, -1) for x in (1 / _STEP, _STEP))
    series = np.broadcast_to(normal, lower.shape)
    return array_stats.power_scale_sense(series, lower, upper, 1 / _STEP, _STEP)


def _of_observed(record: Record, draws: Values) -> np.ndarray:
    """The log-likelihood of every observed variable."""
    table = record.table
    total = np.zeros(n_draws(draws))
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
