"""A layout as JSON, as a saved fit of format 2 holds it.

``text``, ``fixed``   the formula, and the same without its groups
``fixed_columns``     the covariates that the formula names outside its groups
``factors``           each with the fields of ``Factor``; a node is [kind, value, args, state]
``columns``           for each, its pairs of a factor's position and one of that factor's columns
``groups``            each with its ``columns`` and ``levels``
``misread``           as in ``Layout``

A loaded fit reads this and never the text, so no change to the parser can change its meaning.
"""

from collections.abc import Mapping
from typing import Any

from pymc_simplex.data.cells import cell_from_json, cell_to_json
from pymc_simplex.data.formula import Formula, SavedFormula
from pymc_simplex.data.formulas.layout import Factor, Layout
from pymc_simplex.data.formulas.syntax import Node


def design_to_json(formula: Formula, layout: Layout) -> dict[str, Any]:
    return {
        "text": str(formula.text),
        "fixed": str(formula.fixed),
        "fixed_columns": formula.fixed_columns,
        "factors": [_factor_to_json(factor) for factor in layout.factors],
        "columns": layout.columns,
        "groups": [
            {"columns": [name], "levels": list(map(cell_to_json, levels))}
            for name, levels in layout.groups.items()
        ],
        "misread": layout.misread,
    }


def design_from_json(stored: Mapping[str, Any]) -> SavedFormula:
    layout = Layout(
        tuple(map(_factor_from_json, stored["factors"])),
        tuple(tuple((i, j) for i, j in column) for column in stored["columns"]),
        {g["columns"][0]: tuple(map(cell_from_json, g["levels"])) for g in stored["groups"]},
        stored["misread"],
    )
    return SavedFormula.of(stored["text"], stored["fixed"], stored["fixed_columns"], layout)


def _factor_to_json(factor: Factor) -> dict[str, Any]:
    levels = None if factor.levels is None else list(map(cell_to_json, factor.levels))
    return vars(factor) | {"expression": _node_to_json(factor.expression), "levels": levels}


def _factor_from_json(stored: Mapping[str, Any]) -> Factor:
    levels = None if stored["levels"] is None else tuple(map(cell_from_json, stored["levels"]))
    expression, labels = _node_from_json(stored["expression"]), tuple(stored["labels"])
    return Factor(stored["name"], expression, labels, levels, stored["omitted"], stored["sums"])


def _node_to_json(node: Node) -> list[Any]:
    return [node.kind, node.value, list(map(_node_to_json, node.args)), node.state]


def _node_from_json(stored: list[Any]) -> Node:
    kind, value, args, state = stored
    value = tuple(value) if isinstance(value, list) else value
    return Node(kind, value, tuple(map(_node_from_json, args)), tuple(map(tuple, state)))
