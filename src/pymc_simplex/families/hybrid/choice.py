"""Which prior on A and which likelihood a table gets, where the user leaves that open."""

from typing import Any, Literal, get_args

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError, DataNotice, warn
from pymc_simplex.families.hybrid import options, starts
from pymc_simplex.families.hybrid.numerics.density import MAX_PARTS, Density, require_few_parts
from pymc_simplex.families.hybrid.numerics.rule import solve_scaled
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.tables.table import Table

Likelihood = Literal["auto", "exact", "conditional"]

_ENTRIES = ("A_diagonal", "A_pairs")
_MAX_FREE_PARTS = {"proportions": 5, "counts": 3}  # With more, a free A takes minutes.
_PROBES, _WIDENING = 200, 1.5
_MAX_EXACT_TERMS = 25_000  # The distinct rows times the parameters: about a minute.


def stated_entries(spec: Specification) -> list[str]:
    """The entries of A that have a prior of the user's, which takes the place of Wishart's."""
    return [name for name in _ENTRIES if name in spec.priors]


def check(spec: Specification) -> None:
    concave, likelihood = spec.options["concave"], spec.options["likelihood"]
    if not isinstance(concave, bool | np.bool_ | None):
        raise TypeError(f"concave must be True, False or None, not {concave!r}.")
    if not isinstance(likelihood, str) or likelihood not in get_args(Likelihood):
        raise ValueError(f'likelihood is "auto", "exact" or "conditional", not {likelihood!r}.')
    if likelihood == "conditional" and (reason := _against_conditional(spec)):
        raise ValueError(f"{reason} Leave out " + argument(likelihood="conditional") + ".")


def _against_conditional(spec: Specification) -> str:
    if spec.table.kind == "counts":
        return "The conditional likelihood holds a row's proportions fixed, and counts hide those."
    if spec.effects:
        return (
            "The conditional likelihood is calibrated for parameters that many rows inform, and "
            "the effects of groups and smooths may rest on a few."
        )
    return ""


def choose(spec: Specification) -> dict[str, Any]:
    check(spec)
    given, table = spec.options, spec.table
    fixed = options.fixed_parameters(table.parts, given["beta"], given["b"], given["diagonal"])
    chosen: dict[str, Any] = {}
    if given["likelihood"] == "auto":
        chosen["likelihood"] = _likelihood(spec, int(np.isnan(fixed).sum()))
    is_exact = (dict(given) | chosen)["likelihood"] == "exact"
    if is_exact:
        require_few_parts(table.n_parts, DataError)
    options.check_table(spec, fixed)
    if given["concave"] and (names := stated_entries(spec)):
        raise ValueError(
            f"A prior for {quoted(names)} does not keep A negative semi-definite. Leave out either "
            "that or " + argument(concave=True) + "."
        )
    if given["concave"] is None:
        reason = "" if stated_entries(spec) else _against_free(spec, fixed, is_exact)
        chosen["concave"] = bool(reason)
        if reason:
            warn(
                f"A is held negative semi-definite, since {reason}. To leave it free, pass "
                + argument(concave=False)
                + ".",
                DataNotice,
            )
    return chosen


def _likelihood(spec: Specification, n_free: int) -> Likelihood:
    if reason := _against_conditional(spec):
        if spec.effects and spec.table.n_parts > MAX_PARTS:
            raise DataError(f"{reason} The exact one takes {MAX_PARTS} parts, so pool some.")
        return "exact"
    n_distinct = len(spec.covariates.drop_duplicates()) if spec.varying(LOCATION) else 1
    is_slow = spec.table.n_parts > MAX_PARTS or n_distinct * n_free > _MAX_EXACT_TERMS
    return "conditional" if is_slow else "exact"


def _against_free(spec: Specification, fixed: np.ndarray, is_exact: bool) -> str:
    table = spec.table
    if not is_exact or spec.varying(LOCATION):
        return "this likelihood could miss a mode of the density that lies far from the rows"
    if table.n_parts > _MAX_FREE_PARTS[table.kind]:
        return f"with {table.n_parts} parts a free one is slow to sample"
    if _meets_cliffs(table, fixed):
        return "a free one could give the density a mode far from the rows, at which samplers fail"
    return ""


def _meets_cliffs(table: Table, fixed: np.ndarray) -> bool:
    """Whether some plausible densities have a mode far from those of the likeliest one, with the
    mass of a row or more."""
    n_parts, free = table.n_parts, np.isnan(fixed)
    centre, curvature = starts.near_mode(table, fixed, starts.default_normal_prior(table, fixed))
    scale = np.sqrt(curvature.diagonal())
    values, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    normals = np.random.default_rng(0).standard_normal((_PROBES, len(scale)))
    draws = np.tile(centre, (_PROBES, 1))
    draws[:, free] += _WIDENING * (normals / np.sqrt(values.clip(1e-13))) @ axes.T / scale
    draws[:, -n_parts:] = np.maximum(draws[:, -n_parts:], (centre[-n_parts:] + 1) / 5 - 1)
    mean, covariance = starts.moments_of(table)

    def distances(points: np.ndarray) -> np.ndarray:
        centred = points[:, :-1] - mean
        return (centred * solve_scaled(covariance, centred.T).T).sum(1)

    furthest = distances(starts.typical_rows(table)).max()
    for natural in draws:
        modes = Density.of(natural, n_parts).modes()
        least = modes[0].log_mass - np.log(table.n_rows)
        if distances(np.array([x.point for x in modes if x.log_mass > least])).max() > furthest:
            return True
    return False
