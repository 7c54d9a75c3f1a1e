"""The arguments of ``pms.fit`` for a fit's own table, with some of them changed."""

from collections.abc import Mapping
from typing import Any

from pymc_simplex._wording import quoted
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.fitting.storage import Contents
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.priors.choices import EVERY
from pymc_simplex.models.arguments import TABLE_ARGUMENTS
from pymc_simplex.models.changed import changed_options, table_with_covariates
from pymc_simplex.models.lookup import family_of


def refit_arguments(
    contents: Contents, model: str | Family | None, changes: Mapping[str, Any]
) -> dict[str, Any]:
    record = contents.record
    if record.is_custom or record.spec is None:
        raise ValueError("Only a family's model can be refitted. Change yours, and use pms.sample.")
    if about_table := [name for name in changes if name in TABLE_ARGUMENTS]:
        raise TypeError(
            f"A refit keeps the table as it was read. For {quoted(about_table)}, use pms.fit."
        )
    family = record.spec.family if model is None else family_of(model)
    options = changed_options(record, family, changes)
    priors = dict(record.choices)
    has_other_variables = family is not record.spec.family or "clusters" in changes
    if has_other_variables and (dropped := [name for name in priors if name != EVERY]):
        priors = {name: priors[name] for name in priors if name == EVERY}
        if "priors" not in changes:
            warn(
                f"The new model has variables of its own, so your priors for {quoted(dropped)} "
                "were not kept. Pass priors= to state them again.",
                DataNotice,
            )
    table = table_with_covariates(record.table, options)
    return {
        "data": table,
        "model": family,
        "priors": priors,
        "random_seed": contents.seed,
    } | options
