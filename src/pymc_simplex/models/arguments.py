"""Bind a family to a user's data and arguments."""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

from pymc_simplex._common.lock import in_turn
from pymc_simplex._help.docstrings import as_parameters, documented
from pymc_simplex._help.options import TableOptions, is_unused
from pymc_simplex._help.types import Data
from pymc_simplex.formulas.concerns import warn_of_concerns
from pymc_simplex.formulas.formula import backticks_offered, columns_used
from pymc_simplex.modelling.assembly import assemble, record_for
from pymc_simplex.modelling.family import Family, options_of, refusal, takes_of
from pymc_simplex.modelling.priors.choices import Priors, by_name
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.roles import FORMULAS, PRESENCE, formulas_in
from pymc_simplex.models.lookup import family_of
from pymc_simplex.progress import Stage, reported
from pymc_simplex.registry import MOST_PARTS
from pymc_simplex.tables.prepare import Chosen, choose, prepare
from pymc_simplex.tables.request import Request
from pymc_simplex.tables.table import Kind, Table, covariates_of

if TYPE_CHECKING:
    import pymc as pm

TABLE_ARGUMENTS = tuple(TableOptions.__annotations__)

_MEANT = {"seed": " The seed is random_seed."} | dict.fromkeys(
    ("sheet", "encoding", "separator", "decimal", "header", "last_line"),
    " Read the file with pms.read_table, which takes it.",
)

_BUILDER_DOC = """
Returns
-------
pymc.Model
    Its observed variable is ``x``. Extend it if you like, and give it to ``pms.sample``.

Examples
--------
>>> rows = {rows}
>>> pms.models.{name}(rows).observed_RVs
[x]
"""
_EXAMPLE_ROWS = {
    "proportions": "np.random.default_rng(1).dirichlet([4, 6, 10], 40)",
    "counts": "np.random.default_rng(1).poisson([20, 30, 50], (40, 3))",
    "pairs": "tuple(np.random.default_rng(1).dirichlet([4, 6, 10], (2, 40)))",
}


class BuilderFunction(Protocol):
    def __call__(self, data: Data, *, priors: Priors = None, **arguments: Any) -> "pm.Model": ...


def specified(
    family: Family, data: Any, priors: Priors, arguments: Mapping[str, Any]
) -> Specification:
    chosen = by_name(priors)
    known = [option.name for option in options_of(family)]
    for name, value in arguments.items():
        if name not in (*known, *TABLE_ARGUMENTS) and not is_unused(name, value):
            why = f" {refusal(family, name)}" if name in (*FORMULAS, "clusters") else ""
            raise TypeError(
                f"The model {family.name!r} takes no argument {name!r}.{why} "
                f"It takes: {', '.join([*TABLE_ARGUMENTS, 'priors', *known])}."
                f"{_MEANT.get(name, '')}"
            )
    formulas = formulas_in(arguments)
    with backticks_offered(formulas), reported(Stage("Reading the table")):
        table = prepare(
            data,
            family.kind,
            covariates=columns_used(formulas),
            max_parts=family._traits.max_parts,
            **takes_of(family),
            **{name: arguments[name] for name in TABLE_ARGUMENTS if name in arguments},
        )
    options = {name: arguments[name] for name in known if name in arguments}
    spec = Specification.of(family, table, chosen, options)
    for role, predictor in spec.predictors.items():
        if role is not PRESENCE:  # A row with one part still says which are there.
            predictor.design.check_informed(table.informative)
    if spec.predictors:
        warn_of_concerns([each.design for each in spec.predictors.values()], covariates_of(table))
    return spec


def bind(model: str | Family, data: Any, priors: Priors, arguments: Mapping[str, Any]) -> Record:
    return record_for(specified(family_of(model), data, priors, arguments).for_posterior())


def chosen_for(data: Any, arguments: Mapping[str, Any], kind: str | None) -> Chosen:
    """The parts, before a model is settled on. Every call that takes data takes the result."""
    formulas = formulas_in(arguments)
    with backticks_offered(formulas), reported(Stage("Reading the table")):
        wants_counts = None if kind is None else kind == "counts"
        request = Request.of(arguments, columns_used(formulas), wants_counts)
        return choose(data, request, kind == "pairs")


def table_for(chosen: Chosen, kind: Kind, arguments: Mapping[str, Any], takes_zeros: bool) -> Table:
    """For several models to share. Each then checks that it takes this table."""
    options: dict[str, Any] = {name: arguments.get(name) for name in ("zeros", "detection_limit")}
    return prepare(
        chosen, kind, takes_zeros=takes_zeros, takes_gaps=True, max_parts=MOST_PARTS, **options
    )


def builder_of(family: Family) -> BuilderFunction:
    """The public function that returns this family's model as a ``pm.Model``."""

    @in_turn
    def build(data: Data, *, priors: Priors = None, **arguments: Any) -> "pm.Model":
        return assemble(specified(family, data, priors, arguments).for_posterior())[0]

    signature = inspect.signature(build)
    data, priors, _ = signature.parameters.values()
    shown = [data, *as_parameters(TableOptions), priors, *options_of(family)]
    build.__signature__ = signature.replace(parameters=shown)  # type: ignore[attr-defined]
    build.__name__ = build.__qualname__ = family.name
    build.__module__ = "pymc_simplex.models"  # Where pickle and help() will look for it.
    shared = _BUILDER_DOC.format(name=family.name, rows=_EXAMPLE_ROWS[family.kind])
    build.__doc__ = f"{inspect.cleandoc(family._traits.doc)}\n{shared}"
    return documented(build)
