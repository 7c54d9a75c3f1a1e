"""``explore``: fit the models that suit a table, rank them, and check the best."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import Seed
from pymc_simplex._common.cores import STATED
from pymc_simplex._common.remedies import Remedy, argument, spelt
from pymc_simplex._common.wording import counted, listing, short_number
from pymc_simplex._help.options import ExploreOptions, SamplerOptions
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Data, Workers
from pymc_simplex.checks.loo import difference_error, unreliable
from pymc_simplex.checks.misfits.search import has_enough_rows, search
from pymc_simplex.checks.misfits.table import misfit_table
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.fitting.cluster_choice import LEAST_ERROR, choice_notices
from pymc_simplex.fitting.result import Fit
from pymc_simplex.fitting.sampling import Runner, runner
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import FORMULAS
from pymc_simplex.models.arguments import TABLE_ARGUMENTS
from pymc_simplex.registry import CLUSTERS
from pymc_simplex.studies.candidates import candidates
from pymc_simplex.studies.comparison import ranking_of
from pymc_simplex.studies.tasks import run_tasks

_SAMPLING = tuple(SamplerOptions.__annotations__)
_FOLDS = 4
_MAX_OPTIMISM = 2.0  # The most by which PSIS is taken to overstate a row's elpd where it fails.
_CHECKS_SHOWN, _PARTS_CHECKED = 5, 30
_SHOWN = ["elpd", "elpd_diff", "dse", "p", "high_k", "refitted", "verdict"]


@dataclass(frozen=True, repr=False, eq=False)
class Exploration:
    """The models that were tried on a table, and the one to use.

    Attributes
    ----------
    chosen, reason : str
        The best model's name, and a sentence that says why.
    ranking : DataFrame
        The table of ``pms.compare``, and in ``verdict`` the checks that each fit failed.
    fits : dict of Fit
        Every ranked fit, by name.
    left_out : dict of str
        The reason for each model that was skipped, or whose fit raised an error.
    checks : DataFrame
        The best model's predictive checks, as from ``Fit.ppc``, worst first.
    misfits : DataFrame
        The best model's misfits, as from ``Fit.misfits``. Their remedies are calls on ``best``.

    Examples
    --------
    >>> lake = pms.datasets.load("arctic_lake")
    >>> found = pms.explore(lake, ["dirichlet", "logistic_normal"], random_seed=1)
    >>> found.best.name
    'logistic_normal'
    """

    chosen: str
    reason: str
    ranking: pd.DataFrame
    fits: dict[str, Fit]
    left_out: dict[str, str]
    checks: pd.DataFrame
    misfits: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def best(self) -> Fit:
        """The chosen fit."""
        return self.fits[self.chosen]

    @property
    def _about_checks(self) -> str:
        return (
            f"Of its {len(self.checks)} predictive checks, {self.checks['flagged'].sum()} are "
            "flagged; a right model has up to one in twenty. The worst:"
        )

    def _misfit_lines(self, spell: Callable[[Remedy], str]) -> tuple[str, list[tuple[str, str]]]:
        if self.misfits.empty:
            return ("No misfit was found." if "size" in self.misfits else ""), []
        rows = self.misfits[["finding", "size", "remedy"]].itertuples(index=False)
        lines = [(f"{text} (size {size:.2f})", spelt(call, spell)) for text, size, call in rows]
        return "Its misfits, largest first" + ", with fit = .best" * (spell is str) + ":", lines

    def __repr__(self) -> str:
        return self._text(str)

    def _text(self, spell: Callable[[Remedy], str]) -> str:
        left_out = [
            textwrap.fill(
                f"{name}: {spelt(reason, spell)}", 96, initial_indent="  ", subsequent_indent="    "
            )
            for name, reason in self.left_out.items()
        ]
        worst = self.checks.head(_CHECKS_SHOWN).to_string(float_format=short_number)
        about, misfits = self._misfit_lines(spell)
        findings = [
            textwrap.fill(text, 96, initial_indent="  ", subsequent_indent="  ") + f"\n    {call}"
            for text, call in misfits
        ]
        blocks = [
            textwrap.fill(self.reason, 96),
            self.ranking[_SHOWN].to_string(float_format="{:.1f}".format),
            "\n".join([about, *findings]),
            f"{self._about_checks}\n{worst}",
            "\n".join(["Left out:", *left_out]) if left_out else "",
        ]
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(f'{k}: {v}')}</li>" for k, v in self.left_out.items())
        about, misfits = self._misfit_lines(str)
        findings = "".join(f"<li>{escape(x)}<br><code>{escape(y)}</code></li>" for x, y in misfits)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.reason)}</b></p>'
            + self.ranking[_SHOWN].to_html(float_format="{:.1f}".format, border=0)
            + f"<p>{about}</p><ul>{findings}</ul>"
            + f"<p>{self._about_checks}</p>"
            + self.checks.head(_CHECKS_SHOWN).to_html(float_format=short_number, border=0)
            + (f"<p>Left out:</p><ul>{items}</ul>" if items else "")
            + "</div>"
        )


@public
def explore(
    data: Data,
    models: Sequence[str | Family] | None = None,
    *,
    kind: Literal["counts", "proportions"] | None = None,
    priors: Literal["weak"] | None = None,
    executor: Workers = None,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
    **arguments: Unpack[ExploreOptions],
) -> Exploration:
    """Fit the models that suit a table, rank them by leave-one-out score, and check the best.

    The best has the highest score of those that pass their checks, and the reason lists any better
    one that failed. Rows where PSIS fails are predicted by short refits wherever that could change
    the choice. A failing fit gets fewer retries than in ``pms.fit``.

    Parameters
    ----------
    data : DataFrame, array or path
        The table, as in ``pms.fit``. Zeros among proportions are taken as censored, with a notice,
        unless ``zeros`` says otherwise.
    models : list of str or Family, optional
        The names or families to try, in place of all that are quick enough. ``"dm clusters"``
        stands for ``"dm"`` with ``clusters="auto"``, and so for any model that takes clusters.
    kind : {"counts", "proportions"}, optional
        By default whole numbers are counts, unless they add up to about a power of ten.
    priors : {"weak"}, optional
        ``"weak"`` takes each model's weak priors in place of its defaults.

    Returns
    -------
    Exploration
        Print it for the ranking and the reason. Its ``best`` is the chosen fit.

    Warns
    -----
    FitWarning
        If every fit failed its checks.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")[["stearic", "linoleic", "oleic"]]
    >>> pms.explore(oils, ["dirichlet", "efd"], random_seed=1).chosen
    'efd'
    """
    known = (*TABLE_ARGUMENTS, *FORMULAS, *_SAMPLING)
    for name in arguments.keys() - set(known):
        raise TypeError(f"explore takes no argument {name!r}. It passes on: {', '.join(known)}.")
    if priors is not None and priors != "weak":
        raise ValueError(
            "Each model has its own variables, so explore takes only "
            + argument(priors="weak")
            + ". For other priors, use pms.fit and pms.compare."
        )
    sampling: dict[str, Any] = {k: v for k, v in arguments.items() if k in _SAMPLING}
    run = runner(random_seed=random_seed, progressbar=False, **sampling).in_haste()
    found = candidates(data, models, kind, priors, arguments)
    tasks = {k: (run, record, k.endswith(CLUSTERS)) for k, record in found.records.items()}
    outcomes = run_tasks(_fitted, tasks, executor, "Fitting models", progressbar, as_json=False)
    fits, left_out = _collected(outcomes)
    refitted = _undecided(fits)
    rows = {name: unreliable(fit._loo) & (name in refitted) for name, fit in fits.items()}
    ranking, terms, _ = ranking_of(
        fits, rows, _FOLDS, run.seed, executor, progressbar, roughly=True
    )
    ranking["verdict"] = [_verdict(fits[name]) for name in ranking.index]
    chosen, reason = _choice(ranking, fits, terms)
    best = fits[chosen]
    choice_notices(best, arguments)
    if not best.diagnose().ok:
        warn(f"The best model, {chosen}, failed a check. See .best.diagnose().", FitWarning)
    checks = _worst_first(best, run.seed, progressbar)
    fits = {name: fits[name] for name in ranking.index}
    misfits = pd.DataFrame()
    if has_enough_rows(best._record):
        misfits = misfit_table(best._record, best._checked_by(search, None, progressbar))
    return Exploration(chosen, reason, ranking, fits, left_out | found.skipped, checks, misfits)


def _fitted(run: Runner, record: Record, chooses_clusters: bool) -> tuple[Fit, Any, Any]:
    """A pickled fit loses its cached LOO and verdict, so they are returned beside it."""
    fit = run.choosing_clusters(record, record.choices) if chooses_clusters else run.on(record)
    return fit, fit._quiet_loo(False), fit.diagnose()


def _collected(outcomes: Mapping[str, Any]) -> tuple[dict[str, Fit], dict[str, str]]:
    fits, left_out = {}, {}
    for name, outcome in outcomes.items():
        if "error" in outcome:
            left_out[name] = f"Its fit failed. {outcome['error']}"
            continue
        fit, fit._loo, vars(fit)["_diagnosis"] = outcome["result"]
        fit._cores = STATED.get()
        single, count = name.removesuffix(CLUSTERS), max(len(fit._record.clusters), 1)
        if name == single:
            fits[name] = fit
        elif len(fit.cluster_scores) == 1 and "result" in outcomes.get(single, ()):
            left_out[name] = "The table has too few rows to choose among numbers of clusters."
        elif (
            count == 1
            and "result" in outcomes.get(single, ())
            and fit.cluster_scores["failed"].any()
        ):
            left_out[name] = "More clusters predict better than one, but failed their checks."
        elif count == 1 and "result" in outcomes.get(single, ()):
            left_out[name] = f"One cluster predicts as well as more, and that is {single}."
        else:
            fits[f"{single} ({counted(count, 'cluster')})"] = fit
    if not fits:
        reasons = "".join(f"\n- {name}: {reason}" for name, reason in left_out.items())
        raise RuntimeError(f"No model could be fitted.{reasons}")
    return fits, left_out


def _undecided(fits: Mapping[str, Fit]) -> list[str]:
    """The models that could be first, if the rows where PSIS failed were predicted by refits."""
    passed = {name: fit for name, fit in fits.items() if fit.diagnose().ok}
    loos = {name: fit._loo for name, fit in (passed or fits).items()}
    assured = max(each.elpd - _MAX_OPTIMISM * unreliable(each).sum() for each in loos.values())
    near = [name for name, each in loos.items() if each.elpd >= assured - LEAST_ERROR]
    return near if len(near) > 1 else []


def _verdict(fit: Fit) -> str:
    topics = dict.fromkeys(each.topic for each in fit.diagnose().problems)
    return f"failed: {', '.join(topics)}" if topics else "passed"


def _choice(
    ranking: pd.DataFrame, fits: Mapping[str, Fit], terms: Mapping[str, Any]
) -> tuple[str, str]:
    """``terms`` are each model's scores by row."""
    passed = [name for name in ranking.index if fits[name].diagnose().ok]
    top, *others = passed or ranking.index

    def lead(first: str, second: str) -> tuple[float, float]:
        gap = ranking["elpd"][first] - ranking["elpd"][second]
        return gap, difference_error(terms[first], terms[second])

    def named(first: str, second: str) -> str:
        gap, error = lead(first, second)
        return f"{gap:.1f} ± {error:.1f} in elpd"

    better = list(ranking.index[: ranking.index.get_loc(top)])
    why = "it is the only model fitted" if len(ranking) == 1 else "it alone passed its checks"
    if others:
        gap, error = lead(top, others[0])
        how = "clearly" if gap > 2 * error else "narrowly"
        among = "of those that passed their checks " if better else ""
        why = (
            f"{among}it predicts left-out rows best, {how} ahead of {others[0]} "
            f"({named(top, others[0])})"
        )
    if not passed:
        why += ", but it failed a check, so read its verdict first"
    failed = listing(f"{name} (by {named(name, top)})" for name in better)
    return top, f"Chose {top}: {why}." + f" These predict better, but failed: {failed}." * bool(
        better
    )


def _worst_first(fit: Fit, seed: int, progressbar: bool) -> pd.DataFrame:
    largest = np.sort(np.argsort(-fit._record.table.values.sum(0))[:_PARTS_CHECKED])
    parts = [fit.parts[j] for j in largest]
    checks = fit.ppc(parts=parts, random_seed=seed, progressbar=progressbar)
    # Many p-values are exactly 0 or 1, and the distance tells those apart.
    distance = (checks["observed"] - checks["mean"]).abs() / (checks["upper"] - checks["lower"])
    extremity = (checks["p_value"] - 0.5).abs()
    return checks.iloc[np.lexsort((-distance.fillna(0), -extremity.fillna(0)))]
