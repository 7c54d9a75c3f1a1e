"""A model's posterior by the nested Laplace approximation, and when to take it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.remedies import argument
from pymc_simplex.inference.convergence import Convergence
from pymc_simplex.inference.laplace import regressions
from pymc_simplex.inference.laplace.correction import below_bounds, corrected
from pymc_simplex.inference.laplace.findings import findings_of
from pymc_simplex.inference.laplace.nested import Nested, approximate
from pymc_simplex.inference.nuts import Settings
from pymc_simplex.inference.report import ModeReport, Posterior, Run
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, PRESENCE
from pymc_simplex.progress import Stage, reported

APPROXIMATE_LP = "lp_approximate"
"""The statistic that stands in for ``lp``: minus half the squared normal numbers behind a draw."""

_MAX_DENSE = 300  # Coefficients of a part, besides those of the factor with most levels.
_MAX_PRODUCTS = 40_000_000
_MAX_EFFECTS_STORED = 20_000_000
_LEAST_WHOLE_DRAWS = 100
_ALL = slice(None)


def obstacle(record: Record) -> str | None:
    """Why the approximation cannot be taken, if it cannot."""
    spec = record.spec
    if spec is None or record.has_own_density or record.hints.independent_parts is None:
        return (
            "It needs parts that are independent given each row's offset, as lognormal "
            "amounts are with no clusters, no "
            + argument(precision=...)
            + " and nothing added to their density."
        )
    if spec.has_smooths:
        return "It takes group effects, and no smooths."
    if record.fitted_rows is not None:
        return "It fits all the rows of a model."
    spreads = [record.hints.independent_parts.residual, *(each.pooled for each in spec.groups)]
    standard_normals = {each.offset for each in (*spreads, *spec.groups) if each}
    for name, variable in record.variables.items():
        if not variable.fills_domain or (name in standard_normals and name in record.choices):
            return f"It draws from normal distributions, which the prior on {name!r} rules out."
    if LOCATION.slope in record.variables and record.priors[LOCATION.slope].parameters[0].any():
        return "It needs the priors of the coefficients to be centred on zero."
    for role in (LOCATION, PRESENCE):
        design = regressions.design_of(record, role)[1]
        eliminated = design.n_levels * len(design.eliminated)
        of_parts = record.table.n_parts * design.n_dense * (design.n_dense + eliminated)
        of_rows = design.n_rows * (design.n_fixed + len(design.terms)) ** 2
        if design.n_dense > _MAX_DENSE or max(of_parts, of_rows) > _MAX_PRODUCTS:
            return (
                f"Each part has {design.n_dense:,} coefficients besides those of the largest "
                "grouping factor, which is too many for a table of this size."
            )
    return None


def nuts_seconds(record: Record, settings: Settings) -> float:
    """Roughly, what NUTS would take on two cores. It reads no clock, so that a seed fixes a fit."""
    table = record.table
    n_terms = len(record.specification.groups)
    nanoseconds = 600 if table.limits.any() else 40
    if table.kind == "counts":
        nanoseconds = 1200
    steps = 31 * (4 if n_terms else 1) * max(table.n_parts / 30, 1) ** 0.25
    transitions = settings.chains * (settings.draws + 500)
    return table.values.size * nanoseconds * steps * transitions / 2e9


def laplace_posterior(record: Record, settings: Settings, rng: np.random.Generator) -> Posterior:
    models = [regressions.of_amounts(record)]
    if record.specification.has_absent:
        models.append(regressions.of_presence(record))
    with reported(Stage("Working the Laplace approximation")) as stage:
        approximations = [
            corrected(approximate(record, each, stage), rng, stage) for each in models
        ]
    with reported(Stage("Checking the approximation")):
        findings = [
            x for each in approximations for x in findings_of(each, record.table.parts, rng)
        ]

    sizes = [math.prod(record.variables[x.offset].shape) for x in record.specification.groups]
    affordable = max(_MAX_EFFECTS_STORED // max(sum(sizes), 1), _LEAST_WHOLE_DRAWS)
    n_whole = min(settings.draws, -(-affordable // settings.chains))
    with reported(Stage("Drawing from the approximation")):
        values = _drawn(record, approximations, rng, settings.chains, n_whole, True)
        if n_whole < settings.draws:
            more = _drawn(
                record, approximations, rng, settings.chains, settings.draws - n_whole, False
            )
            of_groups = {name: values[name] for name in values if name not in more}
            values = {name: np.concatenate([values[name], more[name]], 1) for name in more}
        else:
            of_groups = {}
    statistics = {APPROXIMATE_LP: values.pop(APPROXIMATE_LP)}
    count = float(settings.chains * settings.draws)
    convergence = Convergence(math.nan, "", count, "", count, "")
    modes = (ModeReport(math.nan, 1.0, 1, True),)
    run = Run(settings, 1, convergence, 0, modes, 0, method="laplace", findings=tuple(findings))
    return Posterior(values, statistics, run, of_groups)


def _drawn(
    record: Record,
    approximations: Sequence[Nested],
    rng: np.random.Generator,
    chains: int,
    count: int,
    with_effects: bool,
) -> Values:
    """The variables and the Deterministics, each (chains, draws, ...)."""
    effects = {each.effect for each in record.specification.groups}
    graph = record.graph
    total = chains * count
    left_out = () if with_effects else record.latent
    derive = graph.function(
        {k: v for k, v in graph.deterministics.items() if k not in (*effects, *left_out)}
    )
    pooled = [_pool_draws(each, rng, total) for each in approximations]
    solution = approximations[0].centre.solution
    values: Values = {}
    for at in blocks(
        total, 4 * solution.dense.size + with_effects * solution.effects.size, 1_000_000
    ):
        size = len(range(total)[at])
        found: Values = {APPROXIMATE_LP: np.zeros(size)}
        for nested, own in zip(approximations, pooled, strict=True):
            drawn = _draw(nested, rng, [each[at] for each in own], size, with_effects)
            found |= drawn | {APPROXIMATE_LP: found[APPROXIMATE_LP] + drawn[APPROXIMATE_LP]}
        for name, value in (found | derive(found)).items():
            if name not in values:
                values[name] = np.empty((total, *value.shape[1:]))
            values[name][at] = value
    names = [
        name
        for name in (*record.variables, *graph.deterministics, APPROXIMATE_LP)
        if name in values
    ]
    return {name: values[name].reshape(chains, count, *values[name].shape[1:]) for name in names}


def slopes_and_spreads(nested: Nested, rng: np.random.Generator, count: int) -> Values:
    """Draws of just these, for a regression that is no model's own."""
    pooled = _pool_draws(nested, rng, count)
    pieces = []
    for at in blocks(count, 4 * nested.centre.solution.dense.size, 1_000_000):
        drawn = _draw(nested, rng, [each[at] for each in pooled], len(range(count)[at]), False)
        pieces.append({name: drawn[name] for name in (LOCATION.slope, *nested.model.spread_names)})
    return {name: np.concatenate([each[name] for each in pieces]) for name in pieces[0]}


def _pool_draws(nested: Nested, rng: np.random.Generator, count: int) -> list[np.ndarray]:
    return [each.draws(rng, count) for each in nested.posteriors]


def _draw(
    nested: Nested,
    rng: np.random.Generator,
    pooled: Sequence[np.ndarray],
    count: int,
    with_effects: bool,
) -> Values:
    """One regression's variables, by their names in the model."""
    model = nested.model
    design = nested.model.design
    log_sds = nested.draw_log_sds(rng, pooled, count, _ALL)
    normals = nested.draw_normals(rng, count, _ALL)
    for part, sample in nested.samples.items():
        log_sds[:, part], normals[:, part] = sample.resampled(rng, count)
    given = nested.conditional(log_sds, normals, _ALL)
    fixed = given.dense[..., : design.n_fixed].mT
    if model.offsets is None:  # The offsets take up what all parts share.
        fixed = fixed - fixed.mean(-1, keepdims=True)
    intercepts = (
        fixed[:, 0] if model.residual else special.expit(fixed[:, 0]).clip(1e-300, 1 - 1e-15)
    )
    values = {model.intercept: intercepts, APPROXIMATE_LP: -(normals**2).sum((1, 2)) / 2}
    if design.n_fixed > 1:
        values[model.role.slope] = fixed[:, 1:]
    for k, pool in enumerate(nested.pools):
        values |= pool.variables(pooled[k], log_sds[..., k])
        values[pool.pooled.name] = np.exp(log_sds[..., k])
    if with_effects and model.groups:
        normals = rng.standard_normal((count, *nested.centre.solution.effects.shape))
        effects = nested.effects(given, normals, _ALL)
        for part in nested.samples:
            own = log_sds[:, part], given.dense[:, part], effects[:, part]
            effects[:, part] = below_bounds(nested, part, *own)
        for k, term in enumerate(model.groups):
            effect = design.of_term(k, given.dense, effects).mT
            sds = np.exp(log_sds[:, None, :, k])
            values[term.effect] = _shifted(effect, sds, rng) if model.offsets is None else effect
            values[term.offset] = values[term.effect] / sds
    return values


def _shifted(effects: np.ndarray, sds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The offsets take up what a group's effects share over the parts, so only the prior holds
    that. It is drawn afresh from there."""
    precision = (sds**-2).sum(-1, keepdims=True)
    shared = (effects / sds**2).sum(-1, keepdims=True) / precision
    return effects - shared + rng.standard_normal(shared.shape) / np.sqrt(precision)
