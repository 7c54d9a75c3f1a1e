"""A ``Layout``, which defines a design's columns, as the JSON in a saved fit of file format 2.

``text``, ``fixed``   the formula, and the same without its groups
``fixed_columns``     the covariates that the formula names outside its groups
``factors``           each with the fields of ``Factor``; a node is [kind, value, args, state]
``columns``           for each, its pairs of a factor's position and one of that factor's columns
``groups``            each with its ``columns`` and ``levels``, which are lists for several columns;
                      unless only the intercept varies, also ``intercept``, and ``slopes`` with
                      their own ``factors`` and ``columns``
``smooths``           if there are any: each with the fields of ``Smooth``, and of its ``ThinPlate``
``misread``           as in ``Layout``

A loaded fit reads this and never the text, so no change to the parser can change its meaning.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from pymc_simplex.formulas.formula import Formula, SavedFormula
from pymc_simplex.formulas.groups import NO_SLOPES, Grouping
from pymc_simplex.formulas.layout import Factor, Layout
from pymc_simplex.formulas.smooths.learnt import Smooth
from pymc_simplex.formulas.smooths.thin_plate import ThinPlate
from pymc_simplex.formulas.syntax import Node
from pymc_simplex.tables.json_cells import cell_from_json, cell_to_json


def design_to_json(
    formula: Formula, layout: Layout, groups: Mapping[str, Grouping], smooths: Sequence[Smooth]
) -> dict[str, Any]:
    return {
        "text": str(formula.text),
        "fixed": str(formula.fixed),
        "fixed_columns": formula.fixed_columns,
        **_layout_to_json(layout),
        "groups": list(map(_grouping_to_json, groups.values())),
        "misread": layout.misread,
        **({"smooths": list(map(_smooth_to_json, smooths))} if smooths else {}),
    }


def design_from_json(stored: Mapping[str, Any]) -> SavedFormula:
    groups = {":".join(each["columns"]): _grouping_from_json(each) for each in stored["groups"]}
    texts = stored["text"], stored["fixed"], stored["fixed_columns"]
    smooths = tuple(map(_smooth_from_json, stored.get("smooths", ())))
    return SavedFormula.of(*texts, _layout_from_json(stored), groups, smooths)


def _smooth_to_json(smooth: Smooth) -> dict[str, Any]:
    stored = vars(smooth) | {"axes": _layout_to_json(smooth.axes)}
    if smooth.by is not None:
        stored["by"] = _grouping_to_json(smooth.by)
    if smooth.spline is not None:
        stored["spline"] = {k: np.asarray(v).tolist() for k, v in asdict(smooth.spline).items()}
    return stored


def _smooth_from_json(stored: Mapping[str, Any]) -> Smooth:
    fields = {**stored, "axes": _layout_from_json(stored["axes"])}
    if stored["by"] is not None:
        fields["by"] = _grouping_from_json(stored["by"])
    if (spline := stored["spline"]) is not None:
        arrays = {k: np.array(v, float) for k, v in spline.items() if isinstance(v, list)}
        fields["spline"] = ThinPlate(**(spline | arrays))
    return Smooth(**fields)


def _layout_to_json(layout: Layout) -> dict[str, Any]:
    return {"factors": list(map(_factor_to_json, layout.factors)), "columns": layout.columns}


def _layout_from_json(stored: Mapping[str, Any]) -> Layout:
    return Layout(
        tuple(map(_factor_from_json, stored["factors"])),
        tuple(tuple((i, j) for i, j in column) for column in stored["columns"]),
        stored.get("misread", False),
    )


def _grouping_to_json(grouping: Grouping) -> dict[str, Any]:
    levels = [list(map(cell_to_json, level)) for level in grouping.levels]
    is_plain = len(grouping.columns) == 1
    stored = {"columns": grouping.columns, "levels": [x[0] if is_plain else x for x in levels]}
    if not grouping.slopes.columns:
        return stored
    slopes = _layout_to_json(grouping.slopes)
    return stored | {"intercept": grouping.has_intercept, "slopes": slopes}


def _grouping_from_json(stored: Mapping[str, Any]) -> Grouping:
    is_plain = len(stored["columns"]) == 1
    levels = tuple(tuple(map(cell_from_json, [x] if is_plain else x)) for x in stored["levels"])
    slopes = _layout_from_json(stored["slopes"]) if "slopes" in stored else NO_SLOPES
    return Grouping(tuple(stored["columns"]), levels, stored.get("intercept", True), slopes)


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
