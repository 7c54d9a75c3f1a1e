"""The arguments of ``pms.fit`` for a fit's own table, with some of them changed."""

from collections.abc import Mapping
from typing import Any

from pymc_simplex._common.arguments import Seed
from pymc_simplex._common.wording import quoted
from pymc_simplex._help.options import ModelOptions, SamplerOptions
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.fitting.storage import Contents
from pymc_simplex.inference.report import Method
from pymc_simplex.modelling.family import Family, options_of
from pymc_simplex.modelling.priors.choices import EVERY, Priors, by_name
from pymc_simplex.modelling.priors.coefficients import coefficient_of
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import with_all_that_fit
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import ROLES
from pymc_simplex.models.arguments import TABLE_ARGUMENTS
from pymc_simplex.models.changed import changed_options, table_with_covariates
from pymc_simplex.models.lookup import family_of
from pymc_simplex.tables.table import Table

_OF_ONE_MODEL = ("mode", "method")


class RefitOptions(ModelOptions, SamplerOptions, total=False):
    priors: Priors
    mode: int | None
    method: Method
    random_seed: Seed
    progressbar: bool


def refit_arguments(
    contents: Contents, model: str | Family | None, changes: Mapping[str, Any]
) -> dict[str, Any]:
    record = contents.record
    if record.is_custom or record.spec is None:
        raise ValueError(
            "Only a family's model can be refitted. For a saved fit of your own family, use "
            "pms.load(path, model=family). For a pm.Model, change it and use pms.sample."
        )
    if about_table := [name for name in changes if name in TABLE_ARGUMENTS]:
        raise TypeError(
            f"A refit keeps the table as it was read. For {quoted(about_table)}, use pms.fit."
        )
    family = record.spec.family if model is None else family_of(model)
    options = changed_options(record, family, changes)
    given = by_name(options.pop("priors", None))
    table = table_with_covariates(record.table, options)
    sampling = {k: v for k, v in (contents.sampling or {}).items() if k not in _OF_ONE_MODEL}
    arguments = sampling | {"random_seed": contents.seed} | options
    earlier = {name: each for name, each in record.choices.items() if name not in given}
    priors = {name: each for name, each in given.items() if each is not None}
    if earlier:
        priors = _with_earlier(priors, earlier, record, family, table, options)
    return {"data": table, "model": family, "priors": priors} | arguments


def _with_earlier(
    priors: dict[str, Any],
    earlier: Mapping[str, Any],
    record: Record,
    family: Family,
    table: Table,
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """Another family's variables may have the same names and other meanings, but for the terms'."""
    own = {each.name for each in options_of(family)}
    settings = {name: value for name, value in options.items() if name in own}
    if settings.get("clusters") == "auto":
        settings["clusters"] = 2
    is_same = family is record.specification.family
    shared = (EVERY, *(role.slope for role in ROLES))
    offered = {k: v for k, v in earlier.items() if is_same or k in shared or coefficient_of(k)}
    kept = with_all_that_fit(Specification.of(family, table, priors, settings), offered).priors
    if dropped := [name for name in earlier if name not in kept]:
        warn(
            f"The new model does not take your priors for {quoted(dropped)} as they are, so they "
            "were not kept. State any that it should have in priors=.",
            DataNotice,
        )
    return dict(kept)
