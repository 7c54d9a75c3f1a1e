"""Tests of a formula's whole terms: for each part, and for the composition."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats

from pymc_simplex.data.table import Cell, rough_proportions
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, Role
from pymc_simplex.modelling.terms.slopes import Slopes
from pymc_simplex.results.changes.calls import role_of, varying_presence
from pymc_simplex.results.changes.comparable import determined_parts
from pymc_simplex.results.changes.contrasts import Contrast
from pymc_simplex.results.changes.estimates import Estimates, occurrences, q_values
from pymc_simplex.results.changes.evidence import Evidence
from pymc_simplex.results.changes.reference import TYPICAL, Reference
from pymc_simplex.results.term_tests import permutation

ALL = "all"
_LARGEST_P = 0.95  # Nearer one, a p-value would cancel a small one in Cauchy's combination.


@dataclass(frozen=True)
class Term:
    """Its ``columns`` in the design, and the ``others`` that it is adjusted for: those of every
    term that does not contain it, and the intercept."""

    name: str
    columns: list[int]
    others: list[int]

    def directions(self, design: np.ndarray) -> np.ndarray:
        """Weights on the coefficients, (columns, coefficients), whose estimates by least squares
        are uncorrelated. Each is the change over two standard deviations, as between two equal
        arms."""
        own = permutation.residuals(design[:, self.columns], design[:, self.others])
        return 2 * np.linalg.qr(own)[0].T @ design / np.sqrt(len(design))


def terms_of(slopes: Slopes) -> list[Term]:
    layout = slopes.design.layout
    columns = defaultdict(list)
    for place, column in enumerate(layout.columns, 1):
        columns[tuple(factor for factor, _ in column)].append(place)
    found = []
    for factors, own in columns.items():
        others = [x for key, each in columns.items() if not set(factors) <= set(key) for x in each]
        found.append(Term(":".join(layout.factors[i].name for i in factors), own, [0, *others]))
    return found


def term_tests(evidence: Evidence, of: str, rng: np.random.Generator) -> pd.DataFrame:
    record = evidence.record
    role = role_of(record, of)
    sandwich = evidence.sandwich if role is LOCATION else evidence.presence.sandwich
    response, nuisance = _response(record, role)
    rows = record.table.values.any(1)
    tables = {}
    for term in terms_of(record.predictors[role].slopes):
        directions = term.directions(sandwich.design)
        p_values, counts = _of_parts(evidence, role, directions)
        q = q_values(p_values, counts, record.table.n_rows)
        own = sandwich.design[:, term.columns]
        others = sandwich.design[:, term.others]
        units, is_between = sandwich.grouping(directions)
        adjusted = np.column_stack([others, nuisance])
        permuted = permutation.p_value(response, own, adjusted, units * rows, is_between, rng)
        overall = _combined(permuted, np.nanmin(q, initial=1.0))
        columns = {
            "p_value": [overall, *p_values],
            "q_value": [np.nan, *q],
            "explained": _explained(response[rows], own[rows], others[rows]),
            "df": len(term.columns),
        }
        tables[term.name] = pd.DataFrame(columns, pd.Index([ALL, *record.table.parts], name="part"))
    found = pd.concat(tables, names=["term"])
    is_overall = np.arange(len(found)) % (record.table.n_parts + 1) == 0
    found.loc[is_overall, "q_value"] = stats.false_discovery_control(found["p_value"][is_overall])
    return found


def _response(record: Record, role: Role) -> tuple[np.ndarray, np.ndarray]:
    """The rows' centred logs or their presences, and what else they must be adjusted for."""
    table = record.table
    nothing = np.empty((record.table.n_rows, 0))
    if role is not LOCATION:
        known = np.ma.masked_where(table.cells == Cell.MISSING, 1.0 * (table.cells != Cell.ABSENT))
        return (known - known.mean(0)).filled(0.0), nothing
    seen = table.values.any(0)
    logs = np.log(rough_proportions(table))
    logs = (logs - logs[:, seen].mean(1, keepdims=True)) * seen
    if table.kind != "counts" or table.values[:, seen].all():
        return logs, nothing
    return logs, np.log(table.values.sum(1) + 1)  # What stands in for a zero follows the total.


def _of_parts(
    evidence: Evidence, role: Role, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each part's p-value, and the rows that its test rests on."""
    table = evidence.record.table
    if role is LOCATION:
        kept = determined_parts(table, evidence.sandwich.design, directions)
        counts = occurrences(table)
        # Of two parts neither is typical, and both are tested by their ratio.
        is_pair = kept.sum() < 3
        reference = Reference("each other", kept) if is_pair else Reference(TYPICAL)
        found = [
            evidence.estimate(Contrast("", each), reference, kept)
            for each in directions
            if kept.sum() > 1
        ]
    else:
        kept, counts = varying_presence(evidence.record)
        found = [
            evidence.presence.estimate(each, kept, np.zeros(kept.sum())) for each in directions
        ]
    p_values = np.full(table.n_parts, np.nan)
    p_values[kept] = _jointly(found) if found else np.nan
    return p_values, counts


def _jointly(found: list[Estimates]) -> np.ndarray:
    """Wald's F-test, in the version of the estimates that is least against the hypothesis."""
    scores = np.stack([each.sizes / each.towards_zero for each in found], -1)
    logs = np.stack([each.logs for each in found if each.logs is not None], -1)
    standard = ((logs - logs.mean(0)) / logs.std(0)).swapaxes(0, 1)
    inverse = np.linalg.pinv(standard.mT @ standard / len(logs), hermitian=True)
    statistics = np.einsum("vja,jab,vjb->vj", scores, inverse, scores).min(0) / len(found)
    df = len(found) / sum(1 / np.asarray(each.df) for each in found)
    return stats.f.sf(statistics, len(found), df)


def _combined(*p_values: float) -> float:
    """Cauchy's combination, which holds whatever their dependence (Liu and Xie, 2020)."""
    return float(stats.cauchy.sf(stats.cauchy.isf(np.clip(p_values, 1e-300, _LARGEST_P)).mean()))


def _explained(response: np.ndarray, own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The share of the sum of squares that only the term explains: in all, and for each part."""
    basis = linalg.orth(permutation.residuals(own, others))
    explained = ((basis.T @ response) ** 2).sum(0)
    total = ((response - response.mean(0)) ** 2).sum(0)
    return np.append(
        explained.sum() / total.sum(), explained / np.where(total > 1e-20, total, np.nan)
    )
