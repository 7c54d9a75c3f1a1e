"""The columns of a table that a misfit may follow, and the terms that each could bring."""

import contextlib
import re
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import interpolate, linalg

from pymc_simplex._common.wording import quoted, short
from pymc_simplex.errors import DataError
from pymc_simplex.formulas.dates import as_dates, in_years
from pymc_simplex.formulas.smooths.thin_plate import ThinPlate
from pymc_simplex.formulas.syntax import written
from pymc_simplex.inspection import inspect
from pymc_simplex.modelling.handwritten.new_rows import fitted_covariates
from pymc_simplex.modelling.priors.coefficients import stated_rows
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import stated_priors
from pymc_simplex.modelling.terms.roles import LOCATION, Role
from pymc_simplex.reading.text.names import SUBTOTAL, TOTAL, names_samples, role_of, words_of
from pymc_simplex.tables.covariates import holds_numbers, plain_columns
from pymc_simplex.tables.table import Table, covariates_of

HELD = "prior"
MAX_COLUMNS = 40
_MAX_FIXED_LEVELS = 6  # A category with more is taken for a group.
_LEAST_FOR_CURVE = 8  # Distinct values.
_MAX_CROSSED = 10
_EXACT = 1e-6
_MOSTLY_DISTINCT = 0.75
_ORDERED = 0.5  # The excess of steps in one direction.
_TIMES = re.compile(r"(?i)\b(t|time\w*|date|(year|month|week|day|hour|minute)s?|age|depth|visit)\b")
_MAX_MAP_FUNCTIONS = 100
_MAP_AXES = re.compile(r"(?i)lon(g|gitude)?|lng|easting"), re.compile(r"(?i)lat(itude)?|northing")


@dataclass(frozen=True)
class Column:
    """``numbers`` is None for a category. ``codes`` number the distinct values from zero.

    Row numbers measure nothing, so they serve only as the order of a series.
    """

    name: str
    numbers: np.ndarray | None
    codes: np.ndarray
    is_date: bool = False
    is_row_number: bool = False

    @property
    def n_levels(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def could_be_group(self) -> bool:
        is_label = self.numbers is None or self.is_date or not (self.numbers % 1).any()
        return is_label and _MAX_FIXED_LEVELS < self.n_levels <= _MOSTLY_DISTINCT * len(self.codes)

    @property
    def could_bend(self) -> bool:
        return self.numbers is not None and self.n_levels >= _LEAST_FOR_CURVE

    @property
    def could_be_time(self) -> bool:
        """By its type or its name, or since the rows are mostly in its order."""
        if self.numbers is None or not self.could_bend:
            return False
        steps = np.sign(np.diff(self.numbers))
        is_ordered = abs(steps.sum()) > _ORDERED * abs(steps).sum()
        return bool(self.is_date or is_ordered or _TIMES.search(words_of(self.name)))

    @cached_property
    def indicators(self) -> np.ndarray:
        return (self.codes[:, None] == np.arange(1, self.n_levels)).astype(float)

    @cached_property
    def plain(self) -> np.ndarray | None:
        """What its name alone would add to a design."""
        if self.numbers is not None:
            return ((self.numbers - self.numbers.mean()) / self.numbers.std())[:, None]
        return self.indicators if self.n_levels <= _MAX_FIXED_LEVELS else None

    @property
    def term(self) -> str:
        return f"years({written(self.name)})" if self.is_date else written(self.name)

    def spline(self) -> np.ndarray:
        assert self.numbers is not None
        knots = np.quantile(np.unique(self.numbers), [0, 0, 0, 0, 1 / 3, 2 / 3, 1, 1, 1, 1])
        return interpolate.BSpline.design_matrix(self.numbers, knots, 3).toarray()


@dataclass(frozen=True)
class Term:
    """``basis`` is orthonormal, and spans what the term adds to a formula's own columns."""

    kind: str
    text: str
    words: str
    basis: np.ndarray
    order: np.ndarray | None = None  # Of the rows along a curve.


def columns_of(record: Record, rows: np.ndarray) -> tuple[list[Column], dict[str, str]]:
    """Those of the formulas and the unused ones, at these rows; and why any other is left out."""
    table = record.table
    used = fitted_covariates(record.graph, table) if record.spec is None else covariates_of(table)
    unused = pd.DataFrame(index=table.rows) if table.others is None else table.others
    unused = unused.drop(columns=used.columns, errors="ignore")
    left_out = _computed_from_parts(table, unused) | _further_parts(table, unused)
    frame = pd.concat([plain_columns(used), plain_columns(unused)], axis=1)
    found: list[Column] = []
    for name, values in frame.drop(columns=list(left_out)).items():
        if values.isna().any() or values.isin([np.inf, -np.inf]).any():
            left_out[str(name)] = "it has empty cells"
        elif len(found) == MAX_COLUMNS:
            left_out[str(name)] = f"only {MAX_COLUMNS} columns are examined"
        elif "`" in str(name) or not str(name).strip():
            left_out[str(name)] = "no formula can hold its name"
        elif isinstance(column := _column(str(name), values.iloc[rows]), Column):
            is_label = name not in used and role_of(column.name) in ("an ID", "an index")
            found.append(replace(column, is_row_number=is_label and values.is_unique))
        elif column and not names_samples(str(name)):
            left_out[str(name)] = column
    if table.others is None and record.spec is not None:
        left_out["any unused column"] = "a saved fit keeps only those of its formulas"
    left_out |= dict.fromkeys(_idle_row_numbers(found), "it only numbers the rows")
    return [each for each in found if each.name not in left_out], left_out


def _idle_row_numbers(columns: list[Column]) -> list[str]:
    """Row numbers stand in for the time only where no other column gives one."""
    has_time = any(each.could_be_time and not each.is_row_number for each in columns)
    return [x.name for x in columns if x.is_row_number and (has_time or not x.could_be_time)]


def _column(name: str, values: pd.Series) -> Column | str:
    """Or else why it is of no use, which for a constant needs no saying."""
    if pd.api.types.infer_dtype(values).startswith(("mixed", "unknown")) and not holds_numbers(
        values
    ):
        return "its cells are of several types, or hold several values"
    codes, levels = pd.factorize(values)
    if len(levels) < 2:
        return ""
    if holds_numbers(values):
        numbers = values.to_numpy(float)
        size = abs(numbers).max()
        return Column(name, numbers if 1e-50 < size < 1e50 else numbers / size, codes)
    if values.dtype.kind == "m" or as_dates(values) is not None:
        return Column(name, in_years(values).to_numpy(), codes, is_date=True)
    if len(levels) > _MOSTLY_DISTINCT * len(codes):
        return "it has another text in most rows"
    return Column(name, None, codes)


def _computed_from_parts(table: Table, unused: pd.DataFrame) -> dict[str, str]:
    """Differences and ratios of parts, such as a winner's margin, are outcomes."""
    numbers = unused.select_dtypes("number").astype(float)
    if table.kind not in ("counts", "proportions") or table.n_rows < 2 * table.n_parts + 5:
        return {}
    amounts = table.amounts
    with np.errstate(all="ignore"):
        logs = np.log(amounts)
        forms = [(amounts, numbers), (logs, numbers), (logs, np.log(numbers))]
    found: dict[str, str] = {}
    for parts, columns in forms:
        parts = parts[:, np.isfinite(parts).all(0)]
        centred = (columns - columns.mean()).loc[:, np.isfinite(columns).all()]
        basis = linalg.orth(parts - parts.mean(0)) if parts.size else parts
        left = (centred - basis @ (basis.T @ centred.to_numpy())).std()
        is_exact = left < _EXACT * centred.std()
        found |= dict.fromkeys(centred.columns[is_exact], "it is computed from the parts")
    return found


def _further_parts(table: Table, unused: pd.DataFrame) -> dict[str, str]:
    """Columns that are parts or their sums would explain the rows by construction."""
    found = {k: "it is a total" for k in unused if role_of(str(k)) in (TOTAL, SUBTOTAL)}
    numeric = unused.select_dtypes("number")
    if table.kind == "pairs" or numeric.empty:
        return found
    amounts = table.amounts
    parts = pd.DataFrame(amounts, table.rows, list(table.parts))
    parts = parts.drop(columns=["rest"] if table.reading.get("pooled") else [], errors="ignore")
    with warnings.catch_warnings(), contextlib.suppress(DataError):
        warnings.simplefilter("ignore")
        reading = inspect(pd.concat([parts, numeric], axis=1))
        are_parts = reading.columns.index[reading.columns["role"] == "part"]
        if reading.confirmed and parts.columns.isin(are_parts).all():
            found |= dict.fromkeys(are_parts.intersection(numeric.columns), "it is a further part")
    return found


def own_columns(record: Record, role: Role, rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the role's intercept and slopes."""
    predictor = record.predictors.get(role)
    if predictor is None:
        return np.full((len(rows), 1), len(rows) ** -0.5)
    return linalg.orth(predictor.slopes.standardised(covariates_of(record.table))[rows])


def smoothed_columns(record: Record, role: Role) -> set[str]:
    smooths = record.predictors[role].smooths if role in record.predictors else ()
    return {name for each in smooths for name in each.smooth.columns}


def grouping_columns(record: Record, role: Role) -> set[str]:
    groups = record.predictors[role].design.groups if role in record.predictors else {}
    return {each.columns[0] for each in groups.values() if len(each.columns) == 1}


def terms_for(record: Record, role: Role, columns: list[Column], rows: np.ndarray) -> list[Term]:
    """The terms that the role's formula lacks: of one column, and of two that it already has."""
    own = own_columns(record, role, rows)
    taken = smoothed_columns(record, role) | grouping_columns(record, role)
    predictor = record.predictors.get(role)
    fixed = () if predictor is None else predictor.design.formula.fixed_columns
    stated = []
    for column in (x for x in columns if x.name not in taken and not x.is_row_number):
        name = written(column.name)
        words = short(column.name)
        if column.plain is not None:
            stated.append(Term("covariate", column.term, words, column.plain))
        if column.is_date and role is LOCATION:  # A series serves better there than a curve.
            continue
        if column.could_bend:
            order = np.argsort(np.asarray(column.numbers), kind="stable")
            stated.append(
                Term("curve", f"s({name})", f"a curve in {words}", column.spline(), order)
            )
        elif column.numbers is not None and column.n_levels > 2 and not column.is_date:
            text = f"C({name}) - {name}" if column.name in fixed else f"C({name})"
            stated.append(Term("curve", text, f"a curve in {words}", column.indicators))
    if role is LOCATION and (place := place_among(columns)) and not taken & {x.name for x in place}:
        stated.append(_map(*place))
    crossed = [(x, x.plain) for x in columns if x.name in fixed and x.plain is not None]
    for (first, left), (second, right) in combinations(crossed[:_MAX_CROSSED], 2):
        products = (left[:, :, None] * right[:, None]).reshape(len(rows), -1)
        words = f"an interaction of {short(first.name)} with {short(second.name)}"
        stated.append(Term("interaction", f"{first.term}:{second.term}", words, products))
    terms = [replace(each, basis=_beyond(each.basis, own)) for each in stated]
    return [each for each in terms if 0 < each.basis.shape[1] <= (len(rows) - own.shape[1]) / 4]


def held_terms(record: Record, rows: np.ndarray) -> list[Term]:
    """The location's own terms whose priors the user stated. Their text is that prior's name."""
    predictor = record.predictors.get(LOCATION)
    if predictor is None or not predictor.design.terms:
        return []
    names = stated_rows(LOCATION.coef, predictor.design, record.choices)
    if LOCATION.slope in stated_priors(record):
        names = dict.fromkeys(range(len(predictor.design.terms)), LOCATION.slope) | names
    design = predictor.slopes.standardised(covariates_of(record.table))[rows]
    ones = np.full((len(rows), 1), len(rows) ** -0.5)
    terms = []
    for name in dict.fromkeys(names.values()):
        own = [i for i, each in names.items() if each == name]
        words = f"{quoted([predictor.design.terms[i] for i in own], 3)} more than your prior allows"
        terms.append(Term(HELD, name, words, _beyond(design[:, np.add(own, 1)], ones)))
    return terms


def place_among(columns: list[Column]) -> list[Column]:
    """The two columns that their names give as the rows' place on a map, or none."""
    numeric = [each for each in columns if each.could_bend]
    place = [next((x for x in numeric if axis.fullmatch(x.name)), None) for axis in _MAP_AXES]
    return [each for each in place if each is not None] if all(place) else []


def _map(east: Column, north: Column) -> Term:
    points = np.transpose([np.asarray(east.numbers), np.asarray(north.numbers)])
    size = int(np.clip(len(points) // 10, 2, _MAX_MAP_FUNCTIONS))
    matrix = np.hstack(
        [points - points.mean(0), ThinPlate.learnt(points, size, None).basis(points)]
    )
    words = f"the place on the map of {short(east.name)} and {short(north.name)}"
    return Term("map", f"s({written(east.name)}, {written(north.name)})", words, matrix)


def _beyond(matrix: np.ndarray, own: np.ndarray) -> np.ndarray:
    matrix = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)
    basis, sizes, _ = np.linalg.svd(matrix - own @ (own.T @ matrix), full_matrices=False)
    return basis[:, sizes > 1e-6]
