"""The verdict on a posterior, in plain words."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from html import escape

import pandas as pd

from pymc_simplex._common.remedies import Remedy, argument, spelt
from pymc_simplex._common.wording import counted
from pymc_simplex.checks.cluster_orders import order_findings
from pymc_simplex.checks.empty_clusters import empty_cluster_findings
from pymc_simplex.checks.narrow_intervals import interval_findings
from pymc_simplex.checks.prior_conflict import prior_findings
from pymc_simplex.checks.splines import spline_findings
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.inference.convergence import MAX_DIVERGENT, MAX_R_HAT, MIN_ESS
from pymc_simplex.inference.modes.search import MAX_SHARE_ERROR, MIN_MODE_MASS
from pymc_simplex.inference.rejection import MAX_REPLACED, REPLACED
from pymc_simplex.inference.report import Posterior, Run
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.changes.evidence import Evidence
from pymc_simplex.results.covariates import has_slopes

_MAX_AT_CLIFFS = 0.9  # If nearly all paths end at a cliff, the chains are pressed into a corner.
_MISSED_MODE = (
    " to see what differs. Predictions may agree where parameters do not; a prior or a simpler "
    "model can settle it. With no "
    + argument(mode=...)
    + ", the draws cover every mode, unless the model "
    "has group effects, smooths, lognormal amounts or over 150 parameters."
)
_LONGER = (
    "Fit again with more draws and tune. If that does not help, the data say little about this "
    "quantity: give it a tighter prior, or choose a simpler model."
)
_OTHER_PARTITIONS = (
    "The rows can be split into so many clusters in several ways, which may predict alike. To "
    "interpret the clusters, take fewer."
)
_FEWER = (
    "Where the data do not tell some clusters apart, they trade rows from draw to draw. Fit again "
    "with fewer clusters, or with more draws."
)


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """Whether a fit can be trusted, and what to do if not.

    Attributes
    ----------
    findings : tuple
        Every check's result, each with a ``topic``, a ``message`` and, if it failed, a ``remedy``.
    r_hat, ess_bulk, ess_tail : float
        The worst value over all quantities. An approximation's draws are independent, and have no
        R-hat.
    divergences : int
        How many transitions diverged after tuning.
    modes : DataFrame
        The modes found: log-density, share of the posterior, how many starts ended there, whether
        the chains went there, and the share's standard error. A share that has none is Laplace's
        rough figure.

    Examples
    --------
    >>> verdict = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1).diagnose()
    >>> verdict.ok, verdict.divergences
    (True, 0)
    """

    findings: tuple[Finding, ...]
    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    modes: pd.DataFrame = field(compare=False)

    @property
    def problems(self) -> tuple[Finding, ...]:
        """The findings that call for action."""
        return tuple(finding for finding in self.findings if finding.remedy)

    @property
    def ok(self) -> bool:
        """Whether every check passed. It says nothing of the model's fit: see ``Fit.ppc``."""
        return not self.problems

    @property
    def _headline(self) -> str:
        return "The sampling checks passed." if self.ok else "Do not trust this fit yet."

    def __repr__(self) -> str:
        return self._text(str)

    def _text(self, spell: Callable[[Remedy], str]) -> str:
        lines = [self._headline]
        for each in self.findings:
            mark = "  PROBLEM " if each.remedy else "  ok      "
            text, *code = spelt(each.message + " " + each.remedy, spell).split("\n")
            lines += textwrap.wrap(text, 96, initial_indent=mark, subsequent_indent=" " * len(mark))
            lines += [" " * len(mark) + line for line in code]  # It stays whole, to be pasted.
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        items = "".join(
            f"<li>{'<b>Problem:</b> ' if each.remedy else ''}"
            f"{escape(each.message)} {escape(each.remedy)}</li>"
            for each in self.findings
        )
        return f"<p><b>{self._headline}</b></p><ul>{items}</ul>"


def model_findings(evidence: Evidence, run: Run) -> list[Finding]:
    """The checks that need the model, and not only the sampler's report."""
    record = evidence.record
    draws = evidence.draws
    findings = [*_size(record), *_of_family(record, draws)]
    findings += prior_findings(record, evidence.every_draw)
    if has_slopes(record) and not record.specification.family._traits.no_fold_changes:
        findings += interval_findings(evidence)
    findings += spline_findings(record, draws)
    findings += order_findings(record, draws, run.modes)
    return findings + empty_cluster_findings(record, draws)


def _of_family(record: Record, draws: Values) -> list[Finding]:
    found = record.reporting.findings(record, draws) if record.reporting.findings else []
    if record.approximation is not None:
        found = [*found, *record.approximation.findings(record.for_approximation(draws))]
    return found


def diagnose(record: Record, posterior: Posterior, of_model: Sequence[Finding]) -> Diagnosis:
    run = posterior.run
    findings = (*(run.findings or _of_sampler(record, posterior)), *of_model)
    modes = pd.DataFrame(map(asdict, run.modes)).rename(columns={"logp": "log_density"})
    modes = modes.astype({"share_error": float})
    worst = run.convergence
    figures = (worst.r_hat, worst.ess_bulk, worst.ess_tail, run.divergences)
    return Diagnosis(findings, *figures, modes.rename_axis("mode"))


def _of_sampler(record: Record, posterior: Posterior) -> list[Finding]:
    run = posterior.run
    divergences = _divergences(record, run)
    return [*_mixing(record, run), divergences, *_modes(record, run), *_replaced(posterior)]


def _replaced(posterior: Posterior) -> list[Finding]:
    if REPLACED not in posterior.statistics:
        return []
    marks = posterior.statistics[REPLACED]
    message = (
        f"{marks.sum():,} of {marks.size:,} draws lay where the approximate likelihood is too "
        f"high, and were replaced by others of their chain (limit {MAX_REPLACED:.0%})."
    )
    remedy = "Give tighter priors, estimate fewer parameters, or pool some parts."
    return [Finding.of("replaced", message, remedy, marks.mean() > MAX_REPLACED)]


def _size(record: Record) -> list[Finding]:
    table = record.table
    numbers = table.values.size // table.n_parts * (table.n_parts - 1)
    own = (each for name, each in record.variables.items() if name not in record.latent)
    parameters = sum(variable.n_free for variable in own)
    # In a user's model the priors are the user's own, and other data may inform it too.
    if numbers >= parameters or record.has_own_density:
        return []
    return [
        Finding(
            "size",
            f"The data hold {counted(numbers, 'free value')} for {parameters} parameters, so the "
            "priors decide much of the result.",
            "Use more rows or a simpler model, or rely only on priors that you chose yourself.",
        )
    ]


def _mixing(record: Record, run: Run) -> list[Finding]:
    worst = run.convergence
    remedy = _FEWER if record.has_free_clusters else _LONGER
    agree = worst.r_hat <= MAX_R_HAT
    enough = min(worst.ess_bulk, worst.ess_tail) >= MIN_ESS
    digits = 4 if abs(worst.r_hat - MAX_R_HAT) < 0.001 else 3  # Not to print the limit itself.
    return [
        Finding(
            "r_hat",
            f"The chains {'agree' if agree else 'disagree'}: the largest R-hat is "
            f"{worst.r_hat:.{digits}f}, for {worst.r_hat_of} (limit {MAX_R_HAT}).",
            "" if agree else remedy,
        ),
        Finding(
            "ess",
            f"There are {'enough' if enough else 'too few'} effective draws: at least "
            f"{worst.ess_bulk:.0f} in the bulk, for {worst.ess_bulk_of}, and {worst.ess_tail:.0f} "
            f"in the tails, for {worst.ess_tail_of} (limit {MIN_ESS}).",
            "" if enough else remedy,
        ),
    ]


def _divergences(record: Record, run: Run) -> Finding:
    settings = run.settings
    transitions = settings.chains * settings.draws * settings.thin
    message = f"{run.divergences} of {transitions:,} transitions diverged"
    if run.divergences <= MAX_DIVERGENT * transitions:
        return Finding("divergences", f"{message} (limit {MAX_DIVERGENT:.1%}).")
    if record.hints.cliffs and run.divergences <= _MAX_AT_CLIFFS * transitions:
        return Finding(
            "divergences",
            f"{message}. They are excused, up to {_MAX_AT_CLIFFS:.0%}: {record.hints.cliffs}",
        )
    can_rise = settings.target_accept < 0.995
    give = ("Fit again with " + argument(target_accept=0.995) + ", or give") if can_rise else "Give"
    return Finding(
        "divergences",
        f"{message}, so part of the posterior may have been missed.",
        give + " tighter priors to what the data say little about, or choose a simpler model.",
    )


def _modes(record: Record, run: Run) -> list[Finding]:
    missed = [(i, m) for i, m in enumerate(run.modes) if m.missed]
    if missed:
        shares = ", ".join(f"mode {i} holds about {mode.share:.0%}" for i, mode in missed)
        return [
            Finding(
                "modes",
                f"The posterior has several modes, and the chains, started in mode "
                f"{run.started_in}, missed some of its mass: {shares}.",
                _OTHER_PARTITIONS
                if record.has_free_clusters and not run.started_in
                else "Fit again with " + argument(mode=missed[0][0]) + _MISSED_MODE,
            )
        ]
    if not record.hints.multimodal:
        return []
    large = [(i, mode) for i, mode in enumerate(run.modes) if mode.share >= MIN_MODE_MASS]
    error = max(mode.share_error or 0.0 for mode in run.modes)
    if len(large) < 2 and error <= MAX_SHARE_ERROR:
        return [
            Finding("modes", f"No other mode found holds {MIN_MODE_MASS:.0%} of the posterior.")
        ]
    if run.modes[0].share_error is None:
        return [Finding("modes", f"The chains move between the {len(large)} modes that matter.")]
    shares = ", ".join(f"mode {i} holds {m.share:.0%} ± {m.share_error:.1%}" for i, m in large)
    message = (
        f"The draws cover several modes, each in proportion to its mass: {shares} (limit "
        f"±{MAX_SHARE_ERROR:.0%}). A mean may lie between them, as the summary shows."
    )
    remedy = (
        "Fit again with more draws, or look at each mode alone, with "
        + argument(mode=0)
        + " and so on."
    )
    return [Finding.of("modes", message, remedy, error > MAX_SHARE_ERROR)]
