"""A misfit's remedy, as a call that the fit's table and model are known to take."""

import warnings
from typing import Any

from pymc_simplex import registry
from pymc_simplex._common.remedies import Message, Remedy
from pymc_simplex.checks.misfits.misfit import Mend, Misfit
from pymc_simplex.modelling.assembly import assemble
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.models.arguments import specified
from pymc_simplex.models.changed import changed_options, table_with_covariates
from pymc_simplex.models.lookup import family_of

REFIT = "fit.refit"
_POOLED = 10


def remedy_for(record: Record, misfit: Misfit) -> str:
    if record.is_custom or record.spec is None:
        return _in_words(misfit)
    for mend in misfit.mends:
        for family in _families(record, mend):
            changes = _changes(record, mend)
            if _is_taken(record, family, changes):
                other = {} if family is record.spec.family else {"model": family.name}
                return Message(Remedy(other | changes, (REFIT, "")))
    return _for_fewer_parts(record, misfit) or "No model here mends that for such a table."


def _families(record: Record, mend: Mend) -> list[Family]:
    """A term that the fit's own family refuses goes to one that takes every term."""
    own = record.specification.family
    if mend.model is not None:
        return [family for family in [family_of(mend.model)] if family is not own or mend.options]
    if mend.role is None:
        return [own] if mend.options else []
    others = (
        each.get(record.kind) for each in (registry.FREE_COVARIANCE, registry.SPREAD_PER_PART)
    )
    simplest = registry.SIMPLEST.get(record.kind) if record.kind == "counts" else None
    return [own, *map(family_of, filter(None, (simplest, *others)))]


def _changes(record: Record, mend: Mend) -> dict[str, Any]:
    changes = dict(mend.options)
    if mend.role is not None:
        before = "".join(record.options.get(mend.role.option, "1")).strip()
        is_empty = before.removeprefix("~").strip() == "1"
        changes[mend.role.option] = f"~ {mend.term}" if is_empty else f"{before} + {mend.term}"
    return changes


def _is_taken(record: Record, family: Family, changes: dict[str, Any]) -> bool:
    is_slow = record.table.n_parts > (registry.EXPLORED.get(family.name) or registry.MOST_PARTS)
    if is_slow and family is not record.specification.family:
        return False
    options = changed_options(record, family, changes)
    options.pop("priors", None)
    if options.get("clusters") == "auto":
        options["clusters"] = 2
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = table_with_covariates(record.table, options)
            assemble(specified(family, table, None, options), model=None)
    except (TypeError, ValueError):
        return False
    return True


def _for_fewer_parts(record: Record, misfit: Misfit) -> str:
    names = [mend.model for mend in misfit.mends if mend.model]
    if not names or record.table.n_parts <= _POOLED + 1:
        return ""
    return (
        "No model here mends that for so many parts, and Fit.changes allows for it. For the "
        "largest parts alone, fit with " + Message(Remedy({"model": names[0], "largest": _POOLED}))
    )


def _in_words(misfit: Misfit) -> str:
    """For a model that the user wrote, which no call can change."""
    for mend in misfit.mends:
        if mend.role is not None:
            place = "mean" if mend.role is LOCATION else mend.role.option
            return f"Give your model's {place} a term like {mend.term}."
        if mend.model is not None:
            return f"Give your model a likelihood like that of {mend.model!r}."
        if "priors" in mend.options:
            return "Widen that prior."
        if mend.options:
            return "Change the number of your model's clusters."
    return "Give your model a wider likelihood."
