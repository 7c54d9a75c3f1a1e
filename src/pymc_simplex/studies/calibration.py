"""Simulation-based calibration (Talts and others, 2018)."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from pymc_simplex._common.arguments import Seed, whole
from pymc_simplex._help.options import ModelOptions
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Numbers, Workers
from pymc_simplex.fitting.sampling import fit_record
from pymc_simplex.fitting.simulation import stated_rows
from pymc_simplex.inference.nuts import Settings
from pymc_simplex.modelling.clusters.labels import label_free
from pymc_simplex.modelling.draws import spaced
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import Priors
from pymc_simplex.modelling.priors.draws import draw_prior
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import on_table, simulated_table
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.stated import unbound
from pymc_simplex.models.lookup import family_of
from pymc_simplex.results.fitted import as_columns
from pymc_simplex.studies.checkpoint import Checkpoint, design_of
from pymc_simplex.studies.recovery import report_failures
from pymc_simplex.studies.tasks import run_tasks, seed_for

Simulator = Callable[[Values, np.random.Generator], Any]

_SETTINGS = Settings(draws=500, tune=400, chains=4, target_accept=0.9)
_RANKED_AMONG = 99  # The truth is ranked among this many draws, spaced to be nearly independent.
_LEVEL = 0.01  # This is the chance that a sound model has any quantity flagged.
_DEGREES = np.arange(1, 5)


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The result of ``pms.calibrate``.

    Attributes
    ----------
    ranks : DataFrame
        For each replicate and quantity, how many of ``draws`` posterior draws lie below the truth.
    table : DataFrame
        For each quantity, the ``p_value`` of Neyman's smooth test that its ranks are uniform, and
        whether it is ``flagged`` at 1% over all quantities.
    converged : float
        The share of fits that passed their own checks. All fits are ranked.
    failures : DataFrame
        Every replicate that raised an error, with its message.
    draws : int
        How many posterior draws each rank is among.
    random_seed : int
        The seed that repeats the study.

    Examples
    --------
    >>> found = pms.calibrate("dirichlet", priors="weak", rows=20, replicates=8, random_seed=1)
    >>> found.table.columns.tolist()
    ['p_value', 'flagged']
    """

    ranks: pd.DataFrame
    draws: int
    table: pd.DataFrame
    converged: float
    failures: pd.DataFrame
    random_seed: int

    @property
    def ok(self) -> bool:
        """Whether no quantity is flagged and no replicate failed."""
        return not self.table["flagged"].any() and self.failures.empty

    def __repr__(self) -> str:
        return (
            f"Calibration {'passed' if self.ok else 'FAILED'} over {len(self.ranks)} replicates "
            f"({self.converged:.0%} converged, {len(self.failures)} errors).\n{self.table}"
        )


@public
def calibrate(
    model: str | Family,
    *,
    priors: Priors = None,
    parts: int | Sequence[str] = 3,
    rows: int | None = None,
    replicates: int = 200,
    totals: Numbers | None = None,
    covariates: pd.DataFrame | None = None,
    simulator: Simulator | None = None,
    executor: Workers = None,
    checkpoint: str | os.PathLike[str] | None = None,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
    **options: Unpack[ModelOptions],
) -> Calibration:
    """Check the whole of a fit by simulation-based calibration.

    Each replicate draws parameters from the priors and a table from them, fits it, and ranks the
    truth among the posterior draws. If all is right, the ranks are uniform. The variables and the
    log-likelihood are ranked; the last shows faults that no single variable does. Free clusters
    are first put in order of weight, in the truth and in each draw.

    Parameters
    ----------
    priors : dict or "weak", optional
        They should be moderate, since vague ones give tables that nothing fits. ``"weak"`` will do.
    parts : int or list of str, default 3
        The number of parts, or their names.
    replicates : int, default 200
        How many tables to simulate and fit.
    simulator : callable, optional
        A function ``(parameters, rng)`` that returns the table as an array, in place of the
        model's own draws.

    Returns
    -------
    Calibration
        The ranks, and a test of each quantity's. ``pms.plots.ranks`` draws them.

    Examples
    --------
    >>> priors = {"mu": pz.Dirichlet([5, 5, 5]), "phi": pz.Gamma(10, 0.5)}
    >>> pms.calibrate("dirichlet", priors=priors, rows=20, replicates=8, random_seed=1).ranks.shape
    (8, 5)
    """
    record = unbound(family_of(model), parts, covariates, priors, options)
    wanted = stated_rows(record, rows, totals, covariates)
    design = design_of(record, wanted) | {"simulator": getattr(simulator, "__qualname__", None)}
    store = Checkpoint(checkpoint, design, random_seed)
    tasks = {
        str(i): (record, wanted, simulator, seed_for(store.seed, i))
        for i in range(whole("replicates", replicates))
    }
    outcomes = run_tasks(_replicate, tasks, executor, "Replicates", progressbar, store)
    errors = [(int(key), each["error"]) for key, each in outcomes.items() if "error" in each]
    failures = pd.DataFrame(errors, columns=["replicate", "error"])
    report_failures(failures, len(outcomes))
    results = {int(key): each["result"] for key, each in outcomes.items() if "result" in each}
    labels = [label for name in _ranked(record) for label in record.element_labels(name)]
    index = pd.Index(results, name="replicate")
    ranks = pd.DataFrame([each for each, _ in results.values()], index, [*labels, "log_likelihood"])
    p_values = ranks.apply(_uniformity).rename_axis("quantity")
    table = pd.DataFrame({"p_value": p_values, "flagged": p_values < _LEVEL / len(p_values)})
    converged = float(np.mean([ok for _, ok in results.values()]))
    return Calibration(ranks, _RANKED_AMONG, table, converged, failures, store.seed)


def _ranked(record: Record) -> list[str]:
    return [name for name in record.variables if name not in record.latent]


def _replicate(source: Record, rows: Rows, simulator: Simulator | None, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    truth = draw_prior(source, rng, 1)
    if simulator is None:
        values = source.at(rows).draw(truth, rng)[0]
    else:
        values = np.asarray(simulator({name: value[0] for name, value in truth.items()}, rng))
    record = on_table(source, simulated_table(source, values))
    fit = fit_record(record, int(rng.integers(2**63)), _SETTINGS)

    def quantities(draws: Values) -> np.ndarray:
        columns = as_columns(record, label_free(record, draws), _ranked(record))[0]
        return np.column_stack([columns, fit._record.pointwise(draws, record.table).sum(1)])

    below = quantities(spaced(fit._draws, _RANKED_AMONG)) < quantities(truth)
    return below.sum(0), fit.diagnose().ok


def _uniformity(ranks: pd.Series) -> float:
    """The first Legendre polynomials pick up a shift, a wrong spread, a skew and wrong tails."""
    centred = (2 * ranks.to_numpy() + 1) / (_RANKED_AMONG + 1) - 1
    means = special.eval_legendre(_DEGREES[:, None], centred).mean(1)
    return float(special.chdtrc(len(_DEGREES), len(ranks) * ((2 * _DEGREES + 1) * means**2).sum()))
