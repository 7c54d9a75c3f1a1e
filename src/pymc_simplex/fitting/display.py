"""A fit as a table and as text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import probability
from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, listing
from pymc_simplex.fitting.inference_data import dataset
from pymc_simplex.inference.modes.search import MIN_MODE_MASS
from pymc_simplex.inference.modes.strata import MODE
from pymc_simplex.inference.report import Posterior, Run
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.recognition import HANDWRITTEN
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.changes.evidence import Evidence
from pymc_simplex.results.meanings import answers

_BULK = (0.05, 0.95)


def chosen_names(record: Record, values: Values, names: str | Sequence[str] | None) -> list[str]:
    """The variables that the user named, or else those worth reporting, parameters first."""
    if names is None:
        hidden = {*record.latent, *record.auxiliary, *record.standardised}
        ordered = dict.fromkeys([*record.parameters, *record.variables, *values])
        return [name for name in ordered if name in values and name not in hidden] or list(values)
    names = [names] if isinstance(names, str) else list(names)
    for name in names or [""]:
        if name not in values:
            raise ValueError(f"There is no variable {name!r}. Choose from: {', '.join(values)}.")
    return names


def summarised(
    record: Record, posterior: Posterior, names: str | Sequence[str] | None
) -> list[str]:
    """In the user's order, or else with the answers first."""
    chosen = chosen_names(record, posterior.values | posterior.of_groups, names)
    first = [] if names is not None else [name for name in answers(record) if name in chosen]
    return first + [name for name in chosen if name not in first]


def summary(
    record: Record,
    posterior: Posterior,
    names: str | Sequence[str] | None,
    prob: float,
    evidence: Evidence,
) -> pd.DataFrame:
    import arviz_stats

    names = summarised(record, posterior, names)
    values = posterior.whole if posterior.of_groups.keys() & set(names) else posterior.values
    flat = [values[name].reshape(*values[name].shape[:2], -1) for name in names]
    # One long variable with plain positions: ArviZ then loops once, and never parses a label.
    series = dataset(record, {"all": np.zeros(flat[0].shape[:2])}, ())
    series["all"] = (("chain", "draw", "element"), np.concatenate(flat, -1, dtype=float))
    series = series.assign_coords(element=np.arange(series.sizes["element"]))
    with np.errstate(all="ignore"):
        table = arviz_stats.summary(
            series, ci_prob=probability("prob", prob), ci_kind="eti", round_to="none"
        )
    table = pd.DataFrame(table)
    table.index = pd.Index([label for name in names for label in record.element_labels(name)])
    baselines = _baselines(record, values)
    if any(name in baselines for name in names):
        table["baseline"] = [
            level
            for name, each in zip(names, flat, strict=True)
            for level in baselines.get(name, [""] * each.shape[-1])
        ]
    if "coef" in names and evidence.is_understated.any():
        labels = np.reshape(record.element_labels("coef"), (-1, record.table.n_parts))
        table["understated"] = table.index.isin(labels[1:, evidence.is_understated].ravel())
    if MODE in posterior.statistics:
        between = _between_modes(series["all"].to_numpy(), posterior.statistics[MODE])
        table = table if between is None else table.assign(between_modes=between)
    return table


def _baselines(record: Record, values: Values) -> dict[str, list[str]]:
    """For each element of a coefficient, the level that it is measured from, if any has one."""
    found = {}
    for slopes in (each.slopes for each in record.predictors.values()):
        levels = slopes.baselines()
        if any(levels) and slopes.role.coef in values:
            found[slopes.role.coef] = np.repeat(
                levels, values[slopes.role.coef][0, 0, 0].size
            ).tolist()
    return found


def _between_modes(series: np.ndarray, modes: np.ndarray) -> np.ndarray | None:
    """Whether each mean lies outside the bulk of every mode, if several modes matter."""
    places, counts = np.unique(modes, return_counts=True)
    places = places[counts >= MIN_MODE_MASS * modes.size]
    if len(places) < 2:
        return None
    means = series.mean((0, 1))
    bulks = [np.quantile(series[modes == place], _BULK, axis=0) for place in places]
    outside = np.all([(means < lower) | (means > upper) for lower, upper in bulks], axis=0)
    return outside & (np.ptp(series, axis=(0, 1)) > 0)


def heading(record: Record, run: Run) -> str:
    table, settings = record.table, run.settings
    options = [f"{k}={v!r}" for k, v in record.options.items() if v not in (None, False)]
    if record.is_custom and record.name != HANDWRITTEN:
        options.append("extended")
    details = f" ({', '.join(options)})" if options else ""
    rows = (
        f"{counted(table.n_rows, 'row')} of {listing(table.parts)}" if table.n_rows else "no data"
    )
    thinned = f", thinned by {settings.thin}" if settings.thin > 1 else ""
    draws = f"{counted(settings.chains, 'chain')} of {counted(settings.draws, 'draw')}{thinned}"
    if run.method == "laplace":
        draws = f"{counted(settings.chains * settings.draws, 'draw')} of a Laplace approximation"
    return f"Model {record.name!r}{details} on {rows}: {draws}."


def guesses(record: Record) -> list[str]:
    """The warnings of a reading of the table that nothing confirmed."""
    return list(record.table.reading.get("guesses", ()))


def passed_over(scores: pd.DataFrame | None) -> list[str]:
    """A notice, if ``clusters="auto"`` took fewer clusters than predict best."""
    if scores is None or "failed" not in scores:
        return []
    count = scores["chosen"].idxmax()
    better = scores.index[scores["failed"]]
    if better.empty or count in better:
        return []
    return [
        f"The fits with {listing(map(str, better))} clusters predict better, by up to "
        f"{scores['elpd'][better].max() - scores['elpd'][count]:.1f} in elpd, but failed their "
        f"checks. The best that passes has {count}. See Fit.cluster_scores, or pass "
        + argument(clusters=int(better[0]))
        + " for that fit and its verdict."
    ]
