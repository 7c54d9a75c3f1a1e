"""Which parts changed: log fold changes against a stated reference, and calls at a stated rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import probability
from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, quoted
from pymc_simplex.errors import DataNotice, FitWarning, warn
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, PRESENCE, Role
from pymc_simplex.results.changes.comparable import comparable_parts
from pymc_simplex.results.changes.contrasts import Contrast, contrasts_named
from pymc_simplex.results.changes.estimates import Estimates, occurrences, q_values
from pymc_simplex.results.changes.evidence import Evidence
from pymc_simplex.results.changes.reference import TOTAL, TYPICAL, Reference
from pymc_simplex.results.changes.understatement import understatement_caveat
from pymc_simplex.results.covariates import location_of
from pymc_simplex.results.extrapolation import warn_of_extrapolation
from pymc_simplex.tables.table import Cell

ODDS = "log odds ratios of being there"
_QUOTE_INTERVALS = (
    "The intervals and the calls allow for that, and log_fold_change does not. Where the column "
    "'understated' is true, quote the interval."
)


@dataclass(frozen=True)
class Question:
    """The arguments of ``Fit.changes``, checked. Presence has no reference."""

    contrasts: list[Contrast]
    reference: Reference | None
    fdr: float
    threshold: float
    prob: float

    @classmethod
    def of(
        cls,
        record: Record,
        contrast: Any = None,
        reference: Any = TYPICAL,
        fdr: float = 0.05,
        threshold: float = 0.0,
        prob: float = 0.95,
        pairwise: bool = False,
        of: str = "amount",
    ) -> "Question":
        """It needs no draws."""
        probability("fdr", fdr)
        probability("prob", prob)
        if not 0 <= threshold < np.inf:
            raise ValueError(
                f"threshold is a size of a log fold change, so it is 0 or more, not {threshold}."
                " For a doubling or a halving, give 0.693."
            )
        role = role_of(record, of)
        contrasts = contrasts_named(record, role, contrast, pairwise)
        if role is LOCATION:
            given = Reference.given(record.table, reference)
            if given.log_loads is not None and location_of(record).smooths:
                raise ValueError(
                    "Loads are regressed on the formula's fixed terms, which would leave out its "
                    "smooths. Fit with bs(x, df=5) in their place, or take another reference."
                )
            return cls(contrasts, given, fdr, threshold, prob)
        if not (isinstance(reference, str) and reference == TYPICAL):
            raise ValueError("Being there is measured against no other part. Leave out reference.")
        return cls(contrasts, None, fdr, threshold, prob)


def role_of(record: Record, of: str) -> Role:
    """The formula that the argument ``of`` asks about."""
    if of not in ("amount", "presence"):
        raise ValueError(f'of must be "amount" or "presence", not {of!r}.')
    if of == "amount":
        location_of(record)
        if reason := record.specification.family._traits.no_fold_changes:
            raise ValueError(reason)
        return LOCATION
    has_slopes = PRESENCE.slope in record.standardised and PRESENCE.slope in record.variables
    if not (has_slopes or (PRESENCE in record.predictors and record.predictors[PRESENCE].smooths)):
        raise ValueError(
            argument(of="presence")
            + " needs covariates for a part being there. Fit a model for proportions with "
            + argument(zeros="absent")
            + " and a formula. It takes counts too."
        )
    return PRESENCE


def varying_presence(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Which parts are both there and absent, and the rows that each has of the rarer kind."""
    cells = record.table.cells
    there = np.isin(cells, (Cell.MEASURED, Cell.CENSORED)).sum(0)
    counts = np.minimum(there, (cells == Cell.ABSENT).sum(0))
    return counts > 0, counts


def changes(evidence: Evidence, question: Question) -> pd.DataFrame:
    record = evidence.record
    table = evidence.record.table
    seen = table.values.any(0)
    counts = occurrences(table)
    if not seen.all():
        unseen = np.array(table.parts)[~seen]
        warn(
            f"{counted(len(unseen), 'part')} never occurred, and so cannot be seen to change: "
            f"{quoted(unseen)}. Their rows are empty.",
            DataNotice,
        )
    settings = [each for contrast in question.contrasts for each in contrast.settings]
    warn_of_extrapolation(record, pd.DataFrame(settings))
    parts = pd.Index(table.parts, name="part")
    tables = {}
    least_shares = np.ones(len(parts))
    for contrast in question.contrasts:
        if question.reference is None:
            kept, counts = varying_presence(record)
            lack = "always there"
            estimates = evidence.of_presence(contrast, kept)
        else:
            kept = comparable_parts(
                record, evidence.sandwich, contrast, question.reference.label == TOTAL
            )
            lack = "on one side alone"
            question.reference.check_among(kept, seen, contrast.label)
            estimates = evidence.estimate(contrast, question.reference, kept)
        rows = _tested(estimates, counts[kept], table.n_rows, question).set_axis(parts[kept])
        empty = {
            "changed": False,
            "understated": False,
            "note": np.where(seen, lack, "never seen")[~kept],
        }
        rows = pd.concat([rows, pd.DataFrame(empty, parts[~kept])]) if not kept.all() else rows
        tables[contrast.label] = rows.loc[parts]
        least_shares[kept] = np.minimum(least_shares[kept], estimates.shares)
    return _labelled(pd.concat(tables, names=["contrast"]), record, question, least_shares)


def _labelled(
    found: pd.DataFrame, record: Record, question: Question, shares: np.ndarray
) -> pd.DataFrame:
    reference = question.reference
    header = ODDS if reference is None else f"reference: {reference.label}"
    if found["understated"].any():
        warn(understatement_caveat(record.table, shares, _QUOTE_INTERVALS), FitWarning)
        header += "; sizes are understated"
    found = found.rename_axis(columns=header)
    found.attrs = {
        "reference": "none" if reference is None else reference.label,
        "fdr": question.fdr,
        "threshold": question.threshold,
        "prob": question.prob,
    }
    return found


def _tested(found: Estimates, counts: np.ndarray, n_rows: int, question: Question) -> pd.DataFrame:
    p_values = found.p_values(question.threshold)
    lower, upper = found.interval(question.prob)
    q = q_values(p_values, counts, n_rows)
    changed = q <= question.fdr
    excludes_zero = (lower > 0) | (upper < 0)
    is_within = (lower < question.threshold) & (upper > -question.threshold)
    reasons = {
        "the reference": np.isnan(q),
        "called, but prob is above 1 - fdr": changed & ~excludes_zero,
        "not beyond the threshold": ~changed & excludes_zero & is_within,
        "not called, as fdr is below 1 - prob": ~changed
        & excludes_zero
        & (p_values > question.fdr),
        f"not called among {np.isfinite(q).sum():,} tests": ~changed & excludes_zero,
        "open, as a mean share cannot be told from zero": np.isinf(lower) | np.isinf(upper),
    }
    columns = {
        "log_fold_change": found.sizes[0],
        "lower": lower,
        "upper": upper,
        "q_value": q,
        "changed": changed,
        "understated": found.is_understated,
        "se": np.hypot(found.below[0], found.above[0]) / np.sqrt(2),
        "p_value": p_values,
        "note": np.select(list(reasons.values()), list(reasons), ""),
    }
    return pd.DataFrame(columns)
