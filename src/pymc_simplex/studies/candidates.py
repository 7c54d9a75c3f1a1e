"""Which models suit a table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_simplex.data.formula import backticks_offered, columns_used
from pymc_simplex.data.parts import MAX_PARTS, MAX_PARTS_OF_WIDE_MODELS
from pymc_simplex.data.prepare import prepare
from pymc_simplex.data.table import Cell, Table
from pymc_simplex.data.wording import by_part, first_cell
from pymc_simplex.errors import DataError, DataNotice, DataWarning, warn
from pymc_simplex.modelling.binding import (
    FORMULAS,
    TABLE_ARGUMENTS,
    bind,
    counts_in,
    formulas_in,
    is_counts_with_gaps,
    options_of,
)
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.choices import Priors
from pymc_simplex.models.registry import NAMES, builder_named

CLUSTERS = " clusters"
"""After a model's name: that model with ``clusters="auto"``."""

# The most parts with which each is tried by default. The slowest come first, to be started first.
_MAX_PARTS = {
    "logistic_normal clusters": 15,
    "logistic_normal_multinomial": 12,
    "dirichlet clusters": 200,
    "dm clusters": 200,
    **dict.fromkeys(("edfd", "edfdm", "dfd", "dfdm"), 6),
    **dict.fromkeys(("efd", "efdm", "fd", "fdm"), 30),
    "logistic_normal": 50,
    "basis_independent": 100,
    **dict.fromkeys(("scaled_dirichlet", "dirichlet", "multinomial"), MAX_PARTS),
    **dict.fromkeys(("scaled_dm", "dm"), MAX_PARTS_OF_WIDE_MODELS),
}
_NEAR = 0.03  # How far rounding and measurement move a total from 100%.


@dataclass(frozen=True)
class Candidates:
    """A builder for each model to try, and the reason for each of the others. One whose name ends
    in ``CLUSTERS`` has two, and their number is yet to be chosen."""

    builders: dict[str, Builder]
    skipped: dict[str, str]


def candidates(
    data: Any,
    models: Sequence[str] | None,
    kind: str | None,
    priors: Priors,
    arguments: Mapping[str, Any],
) -> Candidates:
    named = None if models is None else _checked(models)
    kinds = {kind, *(_model_of(name).kind for name in named or ())} - {None}
    for other in kinds - {"counts", "proportions"}:
        raise ValueError(f'explore is for the kinds "counts" and "proportions", not {other!r}.')
    if len(kinds) > 1:
        raise ValueError("Only models of one kind can be ranked: for counts, or for proportions.")
    takes_zeros = named is not None and all(_model_of(name).takes_zeros for name in named)
    table = _table(
        data, next(iter(kinds), None) or _kind_of(data, arguments), arguments, takes_zeros
    )
    empty = table.cells == Cell.MISSING
    if not kinds and empty.any() and is_counts_with_gaps(table, arguments):
        warn(
            f"{first_cell(empty, table.rows, table.parts)[0]} is empty, so the parts were taken as "
            "proportions, though they are whole numbers. If they are counts, write 0 there or "
            'remove those rows. If not, pass kind="proportions".',
            DataWarning,
        )
    formulas = {name: arguments[name] for name in FORMULAS if arguments.get(name) is not None}
    builders: dict[str, Builder] = {}
    skipped, errors = {}, []
    for name in dict.fromkeys([*_MAX_PARTS, *NAMES]):
        if _model_of(name).kind != table.kind or (named and name not in named):
            continue
        if reason := _unsuited(name, table, formulas, named is not None):
            skipped[name] = reason
            continue
        options = formulas | ({"clusters": 2} if name.endswith(CLUSTERS) else {})
        with warnings.catch_warnings():
            if builders:  # The first has given any warning about the formulas.
                warnings.simplefilter("ignore")
            try:
                builders[name] = bind(_model_of(name), table, priors, options)
            except DataError as error:
                skipped[name] = str(error).partition("\n")[0]
                errors.append(error)
    if not builders:
        reasons = "".join(f"\n- {name}: {reason}" for name, reason in skipped.items())
        raise errors[-1] if errors else DataError(f"No model suits this table.{reasons}")
    return Candidates(builders, skipped)


def _model_of(name: str) -> type[Builder]:
    return builder_named(name.removesuffix(CLUSTERS))


def _checked(models: Sequence[str]) -> list[str]:
    names = [models] if isinstance(models, str) else list(models)
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError('models is a list of names, such as ["efd", "dirichlet clusters"].')
    names = [name.lower() for name in names]
    for name in names:
        if name not in (known := dict.fromkeys([*NAMES, *_MAX_PARTS])):
            raise ValueError(f"There is no model named {name!r}. Choose from: {', '.join(known)}.")
    return names


def _kind_of(data: Any, arguments: Mapping[str, Any]) -> str:
    counts = counts_in(data, arguments)
    if counts is None:
        return "proportions"
    totals = counts.values.sum(1)
    whole = 10 ** max(round(np.log10(max(np.median(totals), 1))), 2)
    # Equal totals are those of a fixed count, or of rarefied reads. Rounded shares miss a little.
    if np.ptp(totals) > 0 and np.mean(np.abs(totals / whole - 1) <= _NEAR) >= 0.9:
        warn(
            f"The parts are whole numbers that add up to about {whole:,}, so they were taken as "
            'proportions. If they are counts, pass kind="counts".',
            DataNotice,
        )
        return "proportions"
    warn(
        "The parts are whole numbers, so they were taken as counts. If they are measured amounts, "
        'pass kind="proportions".',
        DataNotice,
    )
    return "counts"


def _table(data: Any, kind: Any, arguments: Mapping[str, Any], takes_zeros: bool) -> Table:
    formulas = formulas_in(arguments)
    options = {name: arguments[name] for name in TABLE_ARGUMENTS if name in arguments}
    options["max_parts"] = MAX_PARTS_OF_WIDE_MODELS if kind == "counts" else MAX_PARTS
    with backticks_offered(formulas):
        options |= {"covariates": columns_used(formulas), "takes_gaps": True}
        if kind == "proportions" and options.get("zeros") is None and not takes_zeros:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                plain = prepare(data, kind, takes_zeros=True, **options)
            if (zeros := (plain.values == 0) & (plain.cells == Cell.MEASURED)).any():
                options["zeros"] = "censored"
                warn(
                    f"Zeros ({by_part(zeros, plain.parts)}) were taken as too small to detect. If "
                    'those parts are truly not there, pass zeros="absent".',
                    DataNotice,
                )
        return prepare(data, kind, takes_zeros=takes_zeros, **options)


def _unsuited(name: str, table: Table, formulas: Mapping[str, str], is_named: bool) -> str | None:
    model = _model_of(name)
    known = {option.name for option in options_of(model)}
    if model.with_clusters and not name.endswith(CLUSTERS):
        known.remove("weights")
    for option in sorted(formulas.keys() - known):
        return f"It takes no {'formula' if option == 'formula' else f'formula for the {option}'}."
    if table.n_parts > MAX_PARTS and not model.takes_many_parts:
        return f"It takes at most {MAX_PARTS} parts."
    if is_named or table.n_parts <= _MAX_PARTS.get(name, 0):
        return None
    beyond = f" with over {_MAX_PARTS[name]} parts" if name in _MAX_PARTS else ""
    return f"It is slow{beyond}. Name it in models= to try it."
