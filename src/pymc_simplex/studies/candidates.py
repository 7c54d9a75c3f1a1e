"""Which models suit a table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import by_part
from pymc_simplex.errors import DataError, DataNotice, DataWarning, warn
from pymc_simplex.modelling.family import Family, is_built_in, options_of, refusal
from pymc_simplex.modelling.priors.choices import Priors
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import FORMULAS
from pymc_simplex.models.arguments import bind, chosen_for, table_for
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import CLUSTERS, EXPLORED, NAMES
from pymc_simplex.tables.cells.counts import MAX_TOTAL
from pymc_simplex.tables.cells.marking import mark_cells
from pymc_simplex.tables.kinds import could_be_counts, first_empty_cell
from pymc_simplex.tables.prepare import Chosen
from pymc_simplex.tables.table import Cell, Table

_NEAR = 0.03  # How far rounding and measurement move a total from 100%.


@dataclass(frozen=True)
class Candidates:
    """A record for each model to try, and the reason for each of the others. One whose name ends
    in ``CLUSTERS`` has two, and their number is yet to be chosen."""

    records: dict[str, Record]
    skipped: dict[str, str]


def candidates(
    data: Any,
    models: Sequence[str | Family] | None,
    kind: str | None,
    priors: Priors,
    arguments: Mapping[str, Any],
) -> Candidates:
    families = _families(models)
    named = None if models is None else list(families.values())
    kinds = {kind, *(each.kind for each in named or ())} - {None}
    for other in kinds - {"counts", "proportions"}:
        raise ValueError(f'explore is for the kinds "counts" and "proportions", not {other!r}.')
    if len(kinds) > 1:
        raise ValueError("Only models of one kind can be ranked: for counts, or for proportions.")
    takes_zeros = named is not None and all(each._traits.takes_zeros for each in named)
    stated = next(iter(kinds), None)
    chosen = chosen_for(data, arguments, stated)
    table = _table(chosen, stated or _kind_of(chosen, arguments), arguments, takes_zeros)
    formulas = {name: arguments[name] for name in FORMULAS if arguments.get(name) is not None}
    records: dict[str, Record] = {}
    skipped = {}
    errors = []
    for name, family in families.items():
        if family.kind != table.kind:
            continue
        if reason := _unsuited(name, family, table, formulas, named is not None):
            skipped[name] = reason
            continue
        options = formulas | ({"clusters": 2} if name.endswith(CLUSTERS) else {})
        with warnings.catch_warnings():
            if records:  # The first has given any warning about the formulas.
                warnings.simplefilter("ignore")
            try:
                records[name] = bind(family, table, priors, options)
            except DataError as error:
                skipped[name] = str(error).partition("\n")[0]
                errors.append(error)
    if not records:
        reasons = "".join(f"\n- {name}: {reason}" for name, reason in skipped.items())
        raise errors[-1] if errors else DataError(f"No model suits this table.{reasons}")
    return Candidates(records, skipped)


def _families(models: Sequence[str | Family] | None) -> dict[str, Family]:
    """By the candidates' names, in the order in which to start them."""
    usual = {name: family_of(name.removesuffix(CLUSTERS)) for name in (*EXPLORED, *NAMES)}
    if models is None:
        return usual
    given = [models] if isinstance(models, str | Family) else list(models)
    if not given or not all(isinstance(each, str | Family) for each in given):
        raise TypeError(f"models is a list of names or of families, such as {list(EXPLORED)[3:5]}.")
    found: dict[str, Family] = {}
    for each in given:
        name = each.name if isinstance(each, Family) else each.lower()
        family = family_of(each if isinstance(each, Family) else name.removesuffix(CLUSTERS))
        if name.endswith(CLUSTERS) and (reason := refusal(family, "clusters")):
            raise ValueError(f"There is no model named {name!r}. {reason}")
        if name in found and not (is_built_in(family) and is_built_in(found[name])):
            raise ValueError(f"Two models are named {name!r}. Give your family another name.")
        found[name] = family
    return {name: found[name] for name in dict.fromkeys([*usual, *found]) if name in found}


def _kind_of(chosen: Chosen, arguments: Mapping[str, Any]) -> str:
    if not could_be_counts(chosen, arguments):
        return "proportions"
    if cell := first_empty_cell(chosen):
        warn(
            f"{cell} is empty, so the parts were taken as proportions, though they are whole "
            "numbers. If they are counts, write 0 there or remove those rows. If not, pass "
            + argument(kind="proportions")
            + ".",
            DataWarning,
        )
        return "proportions"
    totals = chosen.sides[0].choice.margins()[0]
    if totals.max() > MAX_TOTAL:
        return "proportions"
    whole = 10 ** max(round(np.log10(max(np.median(totals), 1))), 2)
    # Equal totals are those of a fixed count, or of rarefied reads. Rounded shares miss a little.
    if np.ptp(totals) > 0 and np.mean(np.abs(totals / whole - 1) <= _NEAR) >= 0.9:
        warn(
            (
                f"The parts are whole numbers that add up to about {whole:,}, so they were taken "
                "as proportions. If they are counts, pass " + argument(kind="counts") + "."
            ),
            DataNotice,
        )
        return "proportions"
    warn(
        (
            "The parts are whole numbers, so they were taken as counts. If they are measured "
            "amounts, pass " + argument(kind="proportions") + "."
        ),
        DataNotice,
    )
    return "counts"


def _table(chosen: Chosen, kind: Any, arguments: Mapping[str, Any], takes_zeros: bool) -> Table:
    choice = chosen.sides[0].choice
    if kind == "proportions" and arguments.get("zeros") is None and not takes_zeros:
        marked = mark_cells(choice, chosen.sides[0].source.frame, None, None, [])
        if (zeros := (marked.values == 0) & (marked.cells == Cell.MEASURED)).any():
            arguments = {**arguments, "zeros": "censored"}
            warn(
                f"Zeros ({by_part(zeros, choice.parts)}) were taken as too small to detect. If "
                "those parts are truly not there, pass " + argument(zeros="absent") + ".",
                DataNotice,
            )
    return table_for(chosen, kind, arguments, takes_zeros)


def _unsuited(
    name: str, family: Family, table: Table, formulas: Mapping[str, str], is_named: bool
) -> str | None:
    known = {option.name for option in options_of(family)}
    if not (name.endswith(CLUSTERS) or family._traits.has_clusters):
        known.discard("weights")
    for option in sorted(formulas.keys() - known):
        return f"It takes no {'formula' if option == 'formula' else f'formula for the {option}'}."
    if table.n_parts > family._traits.max_parts:
        return f"It takes at most {family._traits.max_parts:,} parts."
    most = EXPLORED.get(name, 0)
    if is_named or most is None or table.n_parts <= most:
        return None
    beyond = f" with over {most} parts" if most else ""
    return f"It is slow{beyond}. Name it in " + argument(models=...) + " to try it."
