"""``prior_sensitivity`` and ``prior_sweep``."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import Seed, probability
from pymc_simplex._common.wording import quoted
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Workers
from pymc_simplex.fitting.result import Fit
from pymc_simplex.modelling.priors.choices import WEAK, Priors, by_name, is_weak
from pymc_simplex.modelling.priors.prior import DescribedPrior, Prior
from pymc_simplex.modelling.refits import stated_priors, stated_slopes
from pymc_simplex.studies.sensitivity.alternatives import (
    FITTED,
    RefitPolicy,
    flat_alternatives,
    under_each,
)
from pymc_simplex.studies.sensitivity.power_scaling import (
    SENSITIVE,
    Role,
    pooling_sensitivity,
    power_scaled,
)
from pymc_simplex.studies.sensitivity.quantities import Asked, Quantities

BY_CHANCE = "within Monte Carlo error"
_SHIFTED = 0.3  # In posterior standard deviations.
_FACTORS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)


@public
def prior_sensitivity(
    fit: Fit,
    priors: Mapping[str, Priors] | Literal["weak"] | None = None,
    *,
    quantities: Asked = None,
    var_names: str | Sequence[str] | None = None,
    scaled: str | Sequence[str] | None = None,
    method: Literal["auto", "refit"] = "auto",
    potentials: Mapping[str, Role] | None = None,
    prob: float = 0.95,
    executor: Workers = None,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Find what the priors drive, or show what you would report under other priors.

    Parameters
    ----------
    priors : dict or "weak", optional
        Alternatives by label, each a dict or ``"weak"``, like the ``priors`` of ``pms.fit``.
        ``"weak"`` alone is that one alternative. Without any, the fit's own priors are checked.
    quantities : dict or "reported", optional
        ``"reported"`` takes what users report of the model: changes, effects, cluster sizes and
        mean shares. By default the variables of ``Fit.summary`` follow those. A dict maps names to
        functions of a ``Fit``. Each gives draws, as ``predict`` does; a table, as ``effects``,
        ``changes`` and ``loo`` do; or plain numbers, which have no spread to judge a shift by.
    var_names : str or list of str, optional
        Variables to report, beside any ``quantities``.
    scaled : str or list of str, optional
        The priors that are raised to a power. By default, all but the lower levels of
        hierarchical ones. Group effects are left out, and the pooling of clusters' covariances
        is judged apart.
    method : {"auto", "refit"}
        ``"auto"`` reweights the draws where Pareto k allows, and refits otherwise.
    potentials : dict, optional
        For a model's ``pm.Potential``s by name, whether each is ``"prior"`` or ``"likelihood"``. By
        default one that holds data is likelihood, and a notice says how each was taken.

    Returns
    -------
    DataFrame
        With alternatives: for each prior and quantity the ``mean``, ``sd``, ``lower`` and
        ``upper``, the mean's ``shift`` in standard deviations of the fit, the ``method`` used,
        ``pareto_k`` and ``ok``. A change also has its call, ``changed``, and whether that
        ``flipped``. ``pms.plots.sensitivity`` draws the table.

        Without: for each quantity its power-scaling sensitivity to the ``prior`` and the
        ``likelihood``; ``flat_shift``, the largest shift under built-in alternatives to the flat
        priors, which no power changes; a ``diagnosis``; the prior it is ``driven_by``; and
        ``per_doubling``, how far its mean would move if the priors' power were doubled.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")[["stearic", "linoleic", "oleic"]]
    >>> fit = pms.fit(oils, "dirichlet", random_seed=1)
    >>> table = pms.prior_sensitivity(fit, {"wide": {"phi": pz.Gamma(2, 0.01)}}, var_names="phi")
    >>> table["method"].tolist()
    ['sampled', 'reweighted']
    """
    _require_fit(fit, "prior_sensitivity")
    policy = RefitPolicy.of(method, executor, random_seed, progressbar)
    studied = Quantities.of(fit, quantities, var_names, probability("prob", prob))
    if priors is None:
        return diagnosed(studied, scaled, potentials or {}, policy)
    if scaled is not None:
        raise ValueError("scaled is for raising the fit's own priors to a power. Leave out priors.")
    given = {WEAK: priors} if is_weak(priors) else priors
    is_labelled = isinstance(given, Mapping) and FITTED not in given
    if not is_labelled or not all(isinstance(x, Mapping) or is_weak(x) for x in given.values()):  # type: ignore[union-attr]
        by_name(priors)  # It names what is wrong with any other kind of value.
        raise ValueError(
            'Give alternatives by label, as in priors={"tight": {"phi": preliz.Gamma(20, 1)}}. '
            f"The label {FITTED!r} stands for the fit itself."
        )
    alternatives = {label: by_name(each) for label, each in given.items()}  # type: ignore[union-attr]
    return pd.concat(under_each(studied, alternatives, policy), names=["prior"])


@public
def prior_sweep(
    fit: Fit,
    name: str,
    scales: Sequence[float] | None = None,
    *,
    prior: Callable[[float], Any] | None = None,
    quantities: Asked = "reported",
    var_names: str | Sequence[str] | None = None,
    method: Literal["auto", "refit"] = "auto",
    prob: float = 0.95,
    executor: Workers = None,
    random_seed: Seed = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """What you would report, as one prior goes from narrow to wide.

    Parameters
    ----------
    name : str
        A key of ``Fit.priors``, or one term's coefficients, such as ``"coef[depth]"``.
    scales : list of float, optional
        Factors on the scale of the fit's own prior, by default from a tenth to ten. A Dirichlet or
        a Beta has its concentration divided by them. With ``prior``, they are its arguments.
    prior : callable, optional
        From a scale to a PreliZ distribution, such as ``lambda sd: pz.Normal(0, sd)``.
    quantities : dict or "reported", default "reported"
        As in ``pms.prior_sensitivity``.
    var_names : str or list of str, optional
        Variables to report, beside any ``quantities``.
    method : {"auto", "refit"}, default "auto"
        ``"auto"`` reweights the draws where Pareto k allows, and refits otherwise.

    Returns
    -------
    DataFrame
        By ``scale`` and ``quantity``: the columns of ``pms.prior_sensitivity``, and the ``prior``
        in words. ``pms.plots.sweep`` draws it.

    Examples
    --------
    >>> lake = pms.datasets.load("arctic_lake")
    >>> fit = pms.fit(lake, "dirichlet", formula="~ depth", random_seed=1)
    >>> table = pms.prior_sweep(fit, "coef[depth]", [0.03, 0.1], prior=lambda sd: pz.Normal(0, sd))
    >>> table["prior"].unique().tolist()
    ['Normal(0, 0.03)', 'Normal(0, 0.1)']
    """
    _require_fit(fit, "prior_sweep")
    policy = RefitPolicy.of(method, executor, random_seed, progressbar)
    grid = _grid(scales, prior is not None)
    make = _widening(fit, name) if prior is None else prior
    priors = {scale: Prior.given(name, make(scale)) for scale in grid}
    studied = Quantities.of(fit, quantities, var_names, probability("prob", prob))
    tables = under_each(studied, {scale: {name: each} for scale, each in priors.items()}, policy)
    labelled = {scale: tables[scale].assign(prior=str(each)) for scale, each in priors.items()}
    table = pd.concat(labelled, names=["scale"])
    table.attrs = {"name": name, "is_factor": prior is None}
    return table


def _require_fit(fit: Any, caller: str) -> None:
    if not isinstance(fit, Fit):
        raise TypeError(f"{caller} takes a Fit, from pms.fit, pms.sample or pms.load.")


def _grid(scales: Sequence[float] | None, is_needed: bool) -> list[float]:
    if scales is None and is_needed:
        raise ValueError("With prior=, give the scales that it is to take, as in scales=[1, 10].")
    values = np.asarray(_FACTORS if scales is None else scales)
    is_list = values.ndim == 1 and values.size and values.dtype.kind in "iuf"
    if not (is_list and np.all(np.isfinite(values) & (values > 0))):
        raise ValueError(f"scales must be a list of positive numbers, not {scales!r}.")
    return np.unique(values.astype(float)).tolist()


def _widening(fit: Fit, name: str) -> Callable[[float], Any]:
    record = fit._record
    own = (record.priors | stated_priors(record)).get(name)
    if stated := stated_slopes(record).get(name):
        if len(stated) == record.variables[name].shape[0]:
            raise ValueError(f"Each term has a prior of its own. Name one: {quoted(fit.priors)}.")
        own = stated_priors(record).get(name, record.variables[name].weak)
    if own is None or isinstance(own, DescribedPrior) or own.widened(1) is None:
        cause = f"is not among {quoted(fit.priors)}" if own is None else "has no known scale"
        raise ValueError(
            f"The prior {name!r} {cause}. Give it with scales and prior=, as in "
            "prior=lambda sd: pz.Normal(0, sd)."
        )
    return own.widened


def diagnosed(
    quantities: Quantities,
    scaled: str | Sequence[str] | None,
    potentials: Mapping[str, Role],
    policy: RefitPolicy,
) -> pd.DataFrame:
    """``attrs["untried"]`` names the flat priors whose alternatives the policy did not allow."""
    table = power_scaled(quantities, potentials, scaled)
    alternatives = flat_alternatives(quantities.fit._record)
    flat_names = {label: next(iter(priors)) for label, priors in alternatives.items()}
    if scaled is not None:
        named = [scaled] if isinstance(scaled, str) else scaled
        alternatives = {k: v for k, v in alternatives.items() if flat_names[k] in named}
    tables = under_each(quantities, alternatives, policy)
    shifts = pd.DataFrame({label: each["shift"].abs() for label, each in tables.items()}).fillna(0)
    to_prior = table["is_clear"]
    to_flat = shifts.max(axis=1) >= _SHIFTED
    pooling = pooling_sensitivity(quantities, scaled).reindex(table.index)
    to_pooling = pooling["is_clear"].eq(True)
    verdicts = {
        "no spread to judge by": table["prior"].isna(),
        "prior-data conflict": to_prior & (table["likelihood"] >= SENSITIVE),
        "the prior drives it": to_prior,
        "sensitive to a flat prior": to_flat,
        "sensitive to pooling": to_pooling,
        BY_CHANCE: (table["prior"] >= SENSITIVE) | (pooling["sensitivity"] >= SENSITIVE),
    }
    drivers = [table["driven_by"], shifts.idxmax(axis=1).map(flat_names), pooling["driven_by"]]
    found = table[["prior", "likelihood"]].assign(
        flat_shift=shifts.max(axis=1),
        diagnosis=np.select(list(verdicts.values()), list(verdicts), "ok"),
        driven_by=np.select([to_prior, to_flat, to_pooling], drivers, ""),
        per_doubling=table["per_doubling"],
    )
    found.attrs["untried"] = sorted({flat_names[k] for k in alternatives if k not in tables})
    return found
