"""Tests of a formula's whole terms: for each part, and for the composition."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, Role
from pymc_simplex.modelling.terms.slopes import Slopes
from pymc_simplex.modelling.terms.smooths.base import SmoothEffect
from pymc_simplex.results.changes.calls import role_of, varying_presence
from pymc_simplex.results.changes.comparable import determined_parts
from pymc_simplex.results.changes.contrasts import Contrast
from pymc_simplex.results.changes.estimates import Estimates, occurrences, q_values
from pymc_simplex.results.changes.evidence import Evidence
from pymc_simplex.results.changes.reference import TYPICAL, Reference
from pymc_simplex.results.changes.typical import typical_weights
from pymc_simplex.results.term_tests import permutation, smooths
from pymc_simplex.tables.table import Cell, covariates_of, rough_proportions

ALL = "all"
_DIRECTIONS = (1, 3, smooths.N_SHAPES)
_LARGEST_P = 0.95  # Nearer one, a p-value would cancel a small one in Cauchy's combination.


@dataclass(frozen=True)
class Term:
    """Its ``columns`` in the design, and the ``others`` that it is adjusted for: those of every
    term that does not contain it, and the intercept."""

    name: str
    columns: list[int]
    others: list[int]

    def shapes(self, design: np.ndarray) -> np.ndarray:
        """Orthonormal columns that span what it adds to the others."""
        own = permutation.residuals(design[:, self.columns], design[:, self.others])
        return np.linalg.qr(own)[0]

    def directions(self, design: np.ndarray) -> np.ndarray:
        """Weights on the coefficients, (columns, coefficients), whose estimates by least squares
        are uncorrelated. Each is the change over two standard deviations, as between two equal
        arms."""
        return 2 * self.shapes(design).T @ design / np.sqrt(len(design))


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


@dataclass(frozen=True)
class _Tested:
    """A term's p-value for each part, the rows that each rests on, and its share of the variance.
    ``permuted`` is a p-value for the whole table."""

    p_values: np.ndarray
    counts: np.ndarray
    explained: np.ndarray
    df: int
    permuted: float | None = None


def term_tests(evidence: Evidence, of: str, rng: np.random.Generator) -> pd.DataFrame:
    record = evidence.record
    role = role_of(record, of)
    predictor = record.predictors[role]
    lines = {x for each in predictor.smooths for x in smooths.own_lines(predictor, each)}
    tested = {
        term.name: _fixed(evidence, role, term, rng)
        for term in terms_of(predictor.slopes)
        if not lines.issuperset(term.columns)
    }
    tested |= {each.smooth.name: _smooth(evidence, role, each) for each in predictor.smooths}
    tables = {}
    for name, each in tested.items():
        q = q_values(each.p_values, each.counts, record.table.n_rows)
        least = np.nanmin(q, initial=1.0)
        overall = least if each.permuted is None else _combined(each.permuted, least)
        columns = {
            "p_value": [overall, *each.p_values],
            "q_value": [np.nan, *q],
            "explained": each.explained,
            "df": each.df,
        }
        tables[name] = pd.DataFrame(columns, pd.Index([ALL, *record.table.parts], name="part"))
    found = pd.concat(tables, names=["term"])
    is_overall = np.arange(len(found)) % (record.table.n_parts + 1) == 0
    found.loc[is_overall, "q_value"] = stats.false_discovery_control(found["p_value"][is_overall])
    return found


def _fixed(evidence: Evidence, role: Role, term: Term, rng: np.random.Generator) -> _Tested:
    record = evidence.record
    predictor = record.predictors[role]
    design = predictor.slopes.columns(covariates_of(record.table))
    response, nuisance = _response(record, role)
    rows = record.table.values.any(1)
    directions = term.directions(design)
    own = design[:, term.columns]
    others = design[:, term.others]
    estimates, kept, counts = _of_parts(evidence, role, directions)
    p_values = np.full(record.table.n_parts, np.nan)
    p_values[kept] = _jointly(estimates) if estimates else np.nan
    references = _references(role, estimates, kept, len(directions))
    explained = _explained(response[rows], term.shapes(design)[rows], others[rows], references)
    found = _Tested(p_values, counts, explained, len(term.columns))
    if predictor.smooths:  # Rows that a smooth ties together cannot be permuted.
        return found
    sandwich = evidence.sandwich if role is LOCATION else evidence.presence.sandwich
    units, is_between = sandwich.grouping(directions)
    adjusted = np.column_stack([others, nuisance])
    permuted = permutation.p_value(response, own, adjusted, units * rows, is_between, rng)
    return replace(found, permuted=permuted)


def _smooth(evidence: Evidence, role: Role, term: SmoothEffect) -> _Tested:
    """Tests in one direction, in a few and in many, combined."""
    record = evidence.record
    table = record.table
    shapes, others = smooths.slowest_shapes(record, role, term)
    kept, counts = (
        (table.values.any(0), occurrences(table)) if role is LOCATION else varying_presence(record)
    )
    found = smooths.along_shapes(evidence, role, term, shapes, kept)
    ladder = sorted({min(count, len(found)) for count in _DIRECTIONS})
    p_values = np.full(table.n_parts, np.nan)
    p_values[kept] = [
        _combined(*x) for x in zip(*(_jointly(found[:k]) for k in ladder), strict=True)
    ]
    rows = table.values.any(1)
    references = _references(role, found, kept, len(found))
    explained = _explained(_response(record, role)[0][rows], shapes[rows], others[rows], references)
    return _Tested(p_values, counts, explained, len(found))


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
) -> tuple[list[Estimates], np.ndarray, np.ndarray]:
    """The estimates in each direction, the parts that have any, and the rows that each rests on."""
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
        found = [evidence.of_presence(Contrast("", each), kept) for each in directions]
    return found, kept, counts


def _references(role: Role, found: list[Estimates], kept: np.ndarray, count: int) -> np.ndarray:
    """For each direction, the weights of the parts that make its typical one, if there is one."""
    weights = np.zeros((count, len(kept)))
    if role is LOCATION and kept.sum() >= 3:
        weights[:, kept] = [typical_weights(x.logs)[0] for x in found if x.logs is not None]
    return weights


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


def _explained(
    response: np.ndarray, shapes: np.ndarray, others: np.ndarray, references: np.ndarray
) -> np.ndarray:
    """The share of the sum of squares that only the term explains: in all, and for each part. A
    part's effect along each shape is taken against that shape's reference, as in its test."""
    own = permutation.residuals(shapes, others)
    effects = np.linalg.lstsq(own, response)[0]
    shared = (effects * references).sum(1, keepdims=True)
    overall = ((own @ effects) ** 2).sum() / (len(response) * response.var(0).sum())
    explained = ((own @ (effects - shared)) ** 2).sum(0)
    total = len(response) * (response - own @ shared).var(0)
    return np.append(overall, explained / np.where(total > 1e-20, total, np.nan))
