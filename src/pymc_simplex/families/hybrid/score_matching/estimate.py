"""Score matching: estimates for the hybrid model that need no normaliser."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import counted
from pymc_simplex._help.public import public
from pymc_simplex._help.types import ByPart, Data, Metadata, Parts, Rest, Total
from pymc_simplex.errors import DataError, DataNotice, FitWarning, warn
from pymc_simplex.families.hybrid.numerics.density import Density, entries
from pymc_simplex.families.hybrid.options import fixed_parameters
from pymc_simplex.families.hybrid.score_matching import equations
from pymc_simplex.families.hybrid.score_matching.equations import Weights
from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.table import Table

_WEIGHTS = ("capped_min", "min", "capped_product", "product")
_ESTIMATORS = ("hybrid", "factorial", "dirichlet", "dirichlet_moments")
_UNCAPPED_SHARE = 0.1  # The default cap leaves this share of the rows with any weight uncapped.
_MAX_PARAMETERS = 5200  # This allows a full matrix A for 100 parts.
_MAX_FACTORIAL_PARTS = 20


@dataclass(frozen=True, repr=False, eq=False)
class ScoreMatch:
    """An estimate from ``pms.score_matching``.

    Attributes
    ----------
    params, se : dict
        ``A``, ``b`` and ``beta``, as ``pms.Hybrid`` takes them, and their standard errors. What was
        held fixed has an error of zero.
    estimator, weight, cap : str or float
        How the estimate was made. ``weight`` and ``cap`` are None where there is none.
    parts : tuple of str
        The parts' names.

    Examples
    --------
    >>> found = pms.score_matching(pms.datasets.load("arctic_lake"), beta=0)
    >>> found.params["A"].shape
    (2, 2)
    """

    params: dict[str, np.ndarray]
    se: dict[str, np.ndarray]
    estimator: str
    weight: str | None
    cap: float | None
    parts: tuple[str, ...]
    _table: Table = field(repr=False)
    _estimated: np.ndarray = field(repr=False)

    def summary(self) -> pd.DataFrame:
        """A row for each estimated element: the estimate, its standard error and their ratio.

        Returns
        -------
        DataFrame
            Labelled as in ``Fit.summary``.

        Examples
        --------
        >>> found = pms.score_matching(pms.datasets.load("arctic_lake"), beta=0)
        >>> found.summary().shape
        (5, 3)
        """
        parts = self.parts
        pairs = zip(*entries(len(parts) - 1), strict=True)
        labels = [f"A[{parts[i]}, {parts[j]}]" for i, j in pairs]
        labels += [f"b[{part}]" for part in parts[:-1]] + [f"beta[{part}]" for part in parts]
        columns = {"estimate": Density(**self.params).natural, "se": Density(**self.se).natural}
        table = pd.DataFrame(columns, labels)[self._estimated]
        return table.assign(z=table["estimate"] / table["se"])

    def __repr__(self) -> str:
        weight = f", weight {self.weight}" if self.weight else ""
        cap = f", cap {self.cap:.3g}" if self.cap else ""
        rows = counted(self._table.n_rows, "row")
        table = self.summary().to_string(max_rows=60)
        return f"Estimator {self.estimator}{weight}{cap} ({rows})\n{table}"


@public
def score_matching(
    data: Data,
    *,
    beta: ByPart = None,
    b: ByPart = None,
    diagonal: bool = False,
    weight: str | None = None,
    cap: float | None = None,
    estimator: str = "hybrid",
    parts: Parts = None,
    rest: Rest = False,
    largest: int | None = None,
    min_prevalence: float | None = None,
    transpose: bool = False,
    metadata: Metadata = None,
    rank: str | int | None = None,
    total: Total = None,
) -> ScoreMatch:
    """Estimate the hybrid model by score matching, in closed form (Scealy and Wood, 2023).

    The estimate minimises the weighted Hyvarinen divergence on the sphere of ``sqrt(u)``, which is
    quadratic in A and b. It takes zeros and up to 100 parts. With few parts, ``pms.fit`` is about
    twice as precise.

    Parameters
    ----------
    data : DataFrame, array or path
        A row for each composition. Counts are closed to proportions, except for ``"factorial"``.
    beta : float or list of float, optional
        The fixed powers, above -1: one number, or one for each part. 0 is the truncated normal.
    b : float or list of float, optional
        Holds b at this value, such as 0. By default it is estimated.
    diagonal : bool, default False
        Holds A's other entries at zero.
    weight : {"capped_min", "capped_product", "min", "product"}, optional
        ``"capped_min"``, the default, is ``min(u_1, ..., u_D, cap ** 2)``; ``"capped_product"`` is
        ``min(prod(u), cap ** 2)``; ``"min"`` and ``"product"`` have no cap.
    cap : float, optional
        The paper's a_c. By default it caps nine tenths of the rows that have any weight.
    estimator : {"hybrid", "factorial", "dirichlet", "dirichlet_moments"}, default "hybrid"
        ``"hybrid"``: A and b from proportions (equation 15). ``"factorial"``: A and b from the
        factorial moments of counts, which is consistent however small the totals, and always has
        the product weight (section 3.5). ``"dirichlet"``: beta, with A and b at zero (appendix
        A.5). ``"dirichlet_moments"``: the same from the means and the first part's variance.

    Returns
    -------
    ScoreMatch
        The estimates and their standard errors.

    Examples
    --------
    >>> counts = pms.datasets.load("microbiome")
    >>> found = pms.score_matching(counts, beta=[-0.8, -0.85, 0, -0.2, 0], b=0, cap=0.01)
    >>> found.params["A"].diagonal().round().tolist()
    [-127480.0, -8191.0, -47.0, -39.0]
    """
    weight = _checked_weight(estimator, weight, cap)
    of_dirichlet = estimator.startswith("dirichlet")
    if of_dirichlet and (beta is not None or b is not None or diagonal):
        raise ValueError(f"The estimator {estimator!r} takes no beta, b or diagonal.")
    if not of_dirichlet and beta is None:
        raise ValueError(
            "Score matching holds beta fixed, so pass it: beta=0 for the truncated normal, and "
            'about -0.5 for a part that piles up at zero. estimator="dirichlet" estimates it alone.'
        )
    kind: Any = "counts" if estimator == "factorial" else "proportions"
    choice: dict[str, Any] = {
        "parts": parts,
        "rest": rest,
        "largest": largest,
        "transpose": transpose,
    }
    choice |= {"metadata": metadata, "rank": rank, "total": total, "min_prevalence": min_prevalence}
    table = prepare(data, kind, takes_zeros=True, **choice)
    fixed = fixed_parameters(table.parts, beta, b, diagonal)
    n_parts, weights = table.n_parts, None
    if of_dirichlet:
        fixed[:-n_parts] = 0
    if weight and estimator != "factorial":
        weights, cap = _weights(table, weight, cap)
    natural, errors = fixed.copy(), np.zeros(len(fixed))
    if of_dirichlet:
        natural[-n_parts:], errors[-n_parts:] = _dirichlet(table, weights)
    else:
        pairs = np.arange(len(fixed) - n_parts)
        used = np.delete(pairs, np.s_[n_parts - 1 : 1 - n_parts]) if diagonal else pairs
        system = _hybrid_equations(table, fixed[-n_parts:], weights, diagonal, len(used))
        natural[used], errors[used] = equations.solve(system, fixed[used])
    params, se = (vars(Density.of(each, n_parts)).copy() for each in (natural, errors))
    return ScoreMatch(params, se, estimator, weight, cap, table.parts, table, np.isnan(fixed))


def _checked_weight(estimator: str, weight: str | None, cap: Any) -> str | None:
    if estimator not in _ESTIMATORS:
        raise ValueError(f"There is no estimator {estimator!r}. Choose from {_ESTIMATORS}.")
    if weight is not None and weight not in _WEIGHTS:
        raise ValueError(f"There is no weight {weight!r}. Choose from {_WEIGHTS}.")
    only = {"factorial": "product", "dirichlet_moments": None}.get(
        estimator, weight or "capped_min"
    )
    if weight not in (None, only):
        raise ValueError(f"The estimator {estimator!r} has no choice of weight. Leave it out.")
    if cap is not None and not (only or "").startswith("capped"):
        raise ValueError('Only the weights "capped_min" and "capped_product" take a cap.')
    if cap is not None and not (isinstance(cap, Real) and 0 < float(cap) <= 1):
        raise ValueError(f"cap must lie between 0 and 1, such as 0.01, not {cap!r}.")
    return only


def _weights(table: Table, weight: str, cap: float | None) -> tuple[Weights, float | None]:
    product = weight.endswith("product")
    logs = Weights.log_uncapped(table.values, product)
    _require_full_rows(np.isfinite(logs))
    if not weight.startswith("capped"):
        return Weights.of(table.values, product, np.inf), None
    positive = np.sort(logs[np.isfinite(logs)])
    usual = positive[min(max(int(_UNCAPPED_SHARE * len(positive)), 5), len(positive) // 2)]
    log_cap = usual if cap is None else 2 * np.log(cap)
    if log_cap < logs.min():
        warn(
            f"With cap={cap:g} every row is capped, so the simplex's faces are ignored: a bias "
            f"if the data come near them. The default cap is {np.exp(usual / 2):.3g}.",
            FitWarning,
        )
    return Weights.of(table.values, product, log_cap), cap or float(np.exp(log_cap / 2))


def _require_full_rows(full: np.ndarray) -> None:
    if full.sum() < 2:
        raise DataError(
            "Score matching learns only from rows with no zero, and fewer than two such rows are "
            "left. Pool the rare parts, with rest= or largest=."
        )


def _hybrid_equations(
    table: Table, beta: np.ndarray, weights: Weights | None, diagonal: bool, count: int
) -> equations.Equations:
    if count > _MAX_PARAMETERS:
        raise DataError(
            f"{table.n_parts} parts give {count:,} parameters, and the limit is "
            f"{_MAX_PARAMETERS:,}. Keep at most 100 parts with largest=, or pass diagonal=True."
        )
    if weights is not None:
        return equations.HybridEquations(table.values, beta, weights, diagonal)
    if table.n_parts > _MAX_FACTORIAL_PARTS:
        raise DataError(
            f"The factorial estimator takes at most {_MAX_FACTORIAL_PARTS} parts, not "
            f"{table.n_parts}. Pool some with largest=, or use the default estimator."
        )
    least = table.n_parts + 4
    enough = table.values.sum(1) >= least
    if not enough.all():
        warn(
            f"{counted(int((~enough).sum()), 'row')} with a total below {least} had to be left "
            "out: the estimator uses moments of that order.",
            DataNotice,
        )
    _require_full_rows(table.values[enough].all(1))
    return equations.FactorialEquations(table.values[enough], beta, diagonal)


def _dirichlet(table: Table, weights: Weights | None) -> tuple[np.ndarray, np.ndarray]:
    if weights is not None:
        unknown = np.full(table.n_parts, np.nan)
        beta, errors = equations.solve(equations.DirichletEquations(weights), unknown)
    elif np.ptp(table.values[:, 0]) > 0:
        beta, errors = equations.dirichlet_moments(table.values)
    else:
        raise DataError(
            f"The first part, {table.parts[0]!r}, never varies, and this estimator rests on its "
            "variance. Put another part first with parts=[...]."
        )
    if (beta <= -1).any():
        warn(
            "Some estimates of beta are not above -1, so they describe no distribution. That is "
            'usual for counts with many zeros: fit the model "dm" to those.',
            FitWarning,
        )
    return beta, errors
