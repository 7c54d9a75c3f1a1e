"""What was done, in words: the table, the model, the methods, and the call that repeats it."""

import math

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import Code, Remedy
from pymc_simplex._common.wording import by_part, counted, listing
from pymc_simplex.families.descriptions import DESCRIPTIONS, Description
from pymc_simplex.fitting.result import Fit
from pymc_simplex.modelling.family import is_built_in, own_options
from pymc_simplex.modelling.priors.choices import EVERY, WEAK
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import stated_priors, stated_slopes, weak_choices
from pymc_simplex.modelling.terms.roles import LOCATION, PRECISION, PRESENCE, WEIGHTS
from pymc_simplex.models.changed import stated_options
from pymc_simplex.reports import page
from pymc_simplex.tables.table import Cell

_ROLES = {
    PRECISION: "The log of the precision",
    WEIGHTS: "The clusters' log-odds",
    PRESENCE: "The log-odds of a part being there",
}
_GAPS = {
    Cell.CENSORED: "below a detection limit",
    Cell.ABSENT: "absent",
    Cell.MISSING: "not measured",
}
_NUTS = (
    "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths "
    "in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623."
)
_RESIDUALS = (
    "Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. Journal of Computational "
    "and Graphical Statistics 5, 236-244."
)
_PSIS = (
    "Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using "
    "leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413-1432."
)
_POWER_SCALING = (
    "Kallioinen, N., Paananen, T., Bürkner, P.-C. and Vehtari, A. (2023). Detecting and diagnosing "
    "prior and likelihood sensitivity with power-scaling. Statistics and Computing 34, 57."
)


def description_of(record: Record) -> Description | None:
    """None for a model or a family that the user wrote."""
    is_ours = record.spec is not None and is_built_in(record.spec.family)
    return DESCRIPTIONS[record.name] if is_ours else None


def model_words(record: Record) -> str:
    described = description_of(record)
    if described is None:
        return "hand-written PyMC model" if record.spec is None else f"{record.name} model"
    count = record.specification.n_clusters
    words = (
        f"mixture of {count} {described.title} distributions"
        if count
        else f"{described.title} model"
    )
    return words + " with additions" * record.is_custom


def rows_words(record: Record) -> str:
    table = record.table
    kind = {"pairs": "pairs of compositions", "values": "values"}.get(table.kind, table.kind)
    return f"{counted(table.n_rows, 'row')} of {kind}, with {counted(table.n_parts, 'part')}"


def the_table(fit: Fit) -> str:
    record = fit._record
    table = record.table
    if not table.n_rows:
        return page.paragraph("The model has no observed variable.")
    facts = [f"The parts are {listing(table.parts, 8)}."]
    if table.covariates is not None:
        facts.append(f"The covariates are {listing(table.covariates.columns, 30)}.")
    if table.kind == "counts":
        totals = table.values.sum(1)
        spread = f"go from {totals.min():,} to" if np.ptp(totals) else "are all"
        zeros = f"{(table.values == 0).mean():.0%} of the cells are zero"
        facts.append(f"The rows' totals {spread} {totals.max():,}, and {zeros}.")
    elif table.kind != "values":
        facts.append("Each row was divided by its sum.")
    for cell, words in _GAPS.items():
        if (table.cells == cell).any():
            facts.append(f"Cells that are {words}: {by_part(table.cells == cell, table.parts)}.")
    guesses = (page.paragraph(each, "warning") for each in table.reading.get("guesses", ()))
    opening = page.paragraph(f"The fit has {rows_words(record)}.")
    return "".join([opening, *guesses, page.items([*facts, *fit.notes])])


def the_model(fit: Fit) -> str:
    record = fit._record
    described = description_of(record)
    pieces = [page.paragraph(f"Each row follows {_with_article(model_words(record))}.")]
    if described is not None:
        mixed = ["Each cluster has its own parameters, and the probability weights[k]"]
        pieces.append(page.code([*described.formulas, *mixed * bool(record.has_free_clusters)]))
    pieces.append(page.items([*_formula_words(record), *_option_words(record)]))
    if record.standardised:
        words = "A slope is a coefficient times its term's standard deviation."
        pieces.append(page.paragraph(f"{words} Other variables are those at average covariates."))
    pieces += [page.subheading("Priors"), page.table(_priors(fit), "Fit.priors", 60)]
    if described is not None:
        defaults = record.specification.family._traits.doc.replace("``", "").split("\n\n")[1:]
        pieces.append(page.folded("The default priors", "".join(map(page.paragraph, defaults))))
    return "".join(pieces)


def _formula_words(record: Record) -> list[str]:
    varying = (role for role, each in record.predictors.items() if each.varies)
    subjects = _ROLES | {LOCATION: (description_of(record) or Description).location}
    verbs = {role: "follows" if role is PRECISION else "follow" for role in subjects}
    return [
        f"{subjects[role]} {verbs[role]} the formula {record.options[role.option]}."
        for role in varying
    ]


def _option_words(record: Record) -> list[str]:
    """Of the family's own options, those that were chosen for the table among them."""
    own = [] if record.spec is None else own_options(record.spec.family)
    given = {each.name: record.options.get(each.name) for each in own}
    shown = [f"{name}={value!r}" for name, value in given.items() if value not in (None, False)]
    return [f"Its options are {', '.join(shown)}."] if shown else []


def _priors(fit: Fit) -> pd.DataFrame:
    record = fit._record
    weak = weak_choices(record)
    rows = {}
    for name, words in fit.priors.items():
        variable = record.variables.get(name)
        is_weak = variable is not None and variable.weak and (EVERY in weak or name in weak)
        is_stated = name in stated_priors(record) or name in record.added or record.spec is None
        is_zero_sum = variable is not None and variable.domain == "zero_sum"
        chosen = "by the analyst" if is_stated else "weak" if is_weak else "by default"
        if stated_slopes(record).get(name):
            chosen = "by the analyst for the terms below"
        rows[name] = {
            "prior": words + ", adding up to zero" * is_zero_sum,
            "values": "" if variable is None else f"{math.prod(variable.shape):,}",
            "chosen": chosen,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def methods(fit: Fit, has_residuals: bool, has_sensitivity: bool) -> str:
    record = fit._record
    run = fit._posterior.run
    described = description_of(record)
    sources = [described.source] if described is not None and described.source else []
    cited = "".join(f" ({_cited(each)})" for each in sources)
    versions = f"pymc-simplex {fit.versions['pymc-simplex']} and PyMC {fit.versions['pymc']}"
    sentences = [
        f"We fitted {_with_article(model_words(record))}{cited} to {rows_words(record)}, using "
        f"{versions}.",
        *_formula_words(record),
        *_option_words(record),
    ]
    chains, draws = run.settings.chains, run.settings.draws
    if run.method == "laplace":
        sentences.append(
            f"We took {chains * draws:,} draws from a nested Laplace approximation of the "
            "posterior, and checked it by importance sampling."
        )
    else:
        worst = run.convergence
        sources.append(_NUTS)
        sentences.append(
            f"We ran {counted(chains, 'chain')} of {draws:,} draws with the No-U-Turn sampler "
            f"({_cited(_NUTS)}). The largest R-hat was {worst.r_hat:.3f}, the least effective "
            f"sample size was {min(worst.ess_bulk, worst.ess_tail):,.0f}, and "
            f"{counted(run.divergences, 'transition')} diverged."
        )
    if not fit.diagnose().ok:
        sentences.append("The fit failed its checks.")
    sentences.append("Intervals are equal-tailed, with a probability of 95%.")
    if has_residuals:
        sources += [_RESIDUALS, _PSIS]
        sentences.append(
            f"We checked the model with quantile residuals ({_cited(_RESIDUALS)}), leaving out "
            f"each row by importance sampling ({_cited(_PSIS)})."
        )
    if has_sensitivity:
        sources.append(_POWER_SCALING)
        sentences.append(f"We checked the priors by power-scaling ({_cited(_POWER_SCALING)}).")
    return page.paragraph(" ".join(sentences)) + page.items(sorted(sources))


def _cited(source: str) -> str:
    """As in "Katz and King, 1999", from the source in full."""
    authors, _, rest = source.partition(" (")
    names = [word for word in authors.replace(" and ", ", ").split(", ") if "." not in word]
    return f"{' and '.join(names) if len(names) < 3 else names[0] + ' and others'}, {rest[:4]}"


def _with_article(words: str) -> str:
    return f"{'an' if words[0] in 'aeiou' else 'a'} {words}"


def to_repeat(fit: Fit, command: str | None) -> str:
    versions = ", ".join(f"{name} {each}" for name, each in fit.versions.items())
    caveat = ""
    if fit._contents.sampling is None:
        caveat = "This fit was saved without its arguments, so the call may lack some."
    if fit._record.stored is not None:
        caveat = "This fit was loaded without its model or family, so the call is incomplete."
    lines = _call(fit) if command is None else [command]
    about = f"The seed is {fit.random_seed}. It gives the same draws with {versions}."
    return page.code(lines) + page.paragraph(about) + page.paragraph(caveat, "aside")


def _call(fit: Fit) -> list[str]:
    record = fit._record
    sampling = {**(fit._contents.sampling or {}), "random_seed": fit.random_seed}
    lines = ["import pymc_simplex as pms", ""]
    if record.is_custom or record.spec is None:
        return [*lines, f"fit = {Remedy(sampling, ('pms.sample', 'model'))}"]
    unknown = {"data": "data", "parts": repr(list(record.table.parts))}
    reading = {k: Code(v) for k, v in record.table.reading.get("arguments", unknown).items()}
    model = f'"{record.name}"' if is_built_in(record.spec.family) else "family"
    first = f"{reading.pop('data')}, {model}"
    arguments = reading | stated_options(record)
    if fit.cluster_scores is not None:
        arguments["clusters"] = "auto"
    choices = {
        k: Code(v.as_code()) if isinstance(v, Prior) else v for k, v in record.choices.items()
    }
    if choices:
        arguments["priors"] = WEAK if choices == {EVERY: WEAK} else choices
    imports = ["import preliz as pz"] * any(isinstance(x, Code) for x in choices.values())
    return [*imports, *lines, f"fit = {Remedy(arguments | sampling, ('pms.fit', first))}"]
