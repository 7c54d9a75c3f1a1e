"""Recover the design of a fit saved in file format 1, which holds only the formula's text.

Such a design comes from the package ``formulae``, in a version that the file does not record. But
the posterior names each column, and gives its standard deviation as the ratio of a standardised
coefficient to the plain one. So the columns are rebuilt from their names, and then checked against
those standard deviations.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from itertools import product

import numpy as np
import pandas as pd

from pymc_simplex.errors import DataError
from pymc_simplex.formulas.formula import SavedFormula, parse
from pymc_simplex.formulas.groups import Grouping
from pymc_simplex.formulas.layout import Column, Factor, Layout, lay_out, learn_factor
from pymc_simplex.formulas.levels import merged, ordered_levels
from pymc_simplex.formulas.syntax import CODINGS, Node, read_as_format_1, spelled
from pymc_simplex.formulas.terms import Expansion
from pymc_simplex.tables.covariates import plain_columns

_GROUP = re.compile(r"\(\s*1\s*\|\s*(?:`([^`]+)`|([\w.]+))\s*\)")
_TOLERANCE = 1e-4  # Of a column's standard deviation. It allows for arithmetic in float32.


def with_numbers_restored(covariates: pd.DataFrame) -> pd.DataFrame:
    """Format 1 holds Decimals as text. This takes each column of numerals back to Decimals."""
    restored = covariates.copy()
    for name, column in covariates.items():
        if column.dtype == object:
            try:
                restored[name] = column.map(Decimal).astype(object)
            except InvalidOperation:
                continue
    return restored


def group_names(text: str) -> list[str]:
    return list(dict.fromkeys(quoted or bare for quoted, bare in _GROUP.findall(text)))


def recovered(
    text: str,
    covariates: pd.DataFrame,
    spreads: Mapping[str, float],
    group_labels: Mapping[str, Sequence[str]],
) -> SavedFormula:
    """The formula with the design whose columns have these labels and standard deviations."""
    fixed = _GROUP.sub("1", text.partition("~")[2] if "~" in text else text).strip()
    tree = read_as_format_1(fixed)
    # A column called Treatment or Sum was not seen unless it stood in backticks.
    seen = (n.value for n in tree.walk() if n.kind == "column" and n.source not in CODINGS)
    names = list(dict.fromkeys(seen))
    rows = plain_columns(covariates)
    groups = {
        name: Grouping.of_intercepts(name, _group_levels(rows[name], labels))
        for name, labels in group_labels.items()
    }
    nodes = list(dict.fromkeys(_factors(tree))) if spreads else []
    # From version 0.8, formulae centres its splines.
    for variant in (nodes, list(map(_centred, nodes))):
        factors = [
            _with_omitted(learn_factor(each, name, rows, own_dtypes=True), list(spreads))
            for each, name in zip(variant, map(spelled, nodes), strict=True)
            if any(name in label for label in spreads)
        ]
        layout = _matching(Layout(tuple(factors), (), misread=True), rows, spreads)
        if layout is not None:
            layout = replace(layout, misread=_is_misread(text, nodes, layout, groups, rows))
            return SavedFormula.of(text, fixed, names, layout, groups)
    # formulae could give the right columns the wrong labels, if terms shared a category that
    # they coded in two ways. Such a fit gets the right ones.
    layout = replace(lay_out(Expansion(fixed, tree).terms, rows), misread=True)
    found = layout.matrix(rows).std(0)
    if len(found) != len(spreads) or not np.allclose(found, list(spreads.values()), _TOLERANCE, 0):
        raise ValueError(f"the formula {text!r} does not give the columns that were fitted")
    return SavedFormula.of(text, fixed, names, layout, groups)


def _factors(node: Node) -> Iterator[Node]:
    if node.kind in ("column", "call"):
        yield node
    elif node.kind == "literal" and isinstance(node.value, str):
        yield Node("column", node.value)
    else:
        for arg in node.args:
            yield from _factors(arg)


def _centred(node: Node) -> Node:
    args = tuple(map(_centred, node.args))
    keywords = [arg.value for arg in args if arg.kind == "keyword"]
    if (node.kind, node.value) == ("call", "bs") and "center" not in keywords:
        args += (Node("keyword", "center", (Node("literal", True),)),)
    return replace(node, args=args)


def _with_omitted(factor: Factor, labels: list[str]) -> Factor:
    """Levels that were kept as text may sort otherwise, but the omitted one is in fewest labels."""
    if factor.levels is None:
        return factor
    uses = [sum(f"{factor.name}[{each}]" in label for label in labels) for each in factor.labels]
    return (
        factor
        if uses[factor.omitted] == min(uses)
        else replace(factor, omitted=uses.index(min(uses)))
    )


def _group_levels(column: pd.Series, labels: Sequence[str]) -> tuple[object, ...]:
    levels = tuple(ordered_levels(column))
    if len(levels) != len(labels):
        raise ValueError(f"the group {column.name!r} does not have the levels that were fitted")
    by_text = {str(level): level for level in levels}
    is_reordered = column.dtype == object and set(by_text) == set(labels)
    return tuple(by_text[label] for label in labels) if is_reordered else levels


def _matching(layout: Layout, rows: pd.DataFrame, spreads: Mapping[str, float]) -> Layout | None:
    pieces: dict[str, list[tuple[int, int]]] = {}
    for i, factor in enumerate(layout.factors):
        for j in range(len(factor.labels)):
            # Of two factors with one name, the later was fitted.
            pieces.setdefault(factor.label(j), []).insert(0, (i, j))
    readings = [list(_readings(label, pieces)) for label in spreads]
    every = replace(layout, columns=tuple(column for each in readings for column in each))
    found = dict(zip(every.columns, every.matrix(rows).std(0), strict=True))
    columns = []
    for each, spread in zip(readings, spreads.values(), strict=True):
        fitting = [column for column in each if abs(found[column] - spread) <= _TOLERANCE * spread]
        if not fitting:
            return None
        columns.append(fitting[0])
    return replace(layout, columns=tuple(columns))


def _readings(label: str, pieces: Mapping[str, list[tuple[int, int]]]) -> Iterator[Column]:
    """Each way to cut a label into factors' labels, which may hold colons themselves."""
    yield from ((piece,) for piece in pieces.get(label, []))
    for colon in re.finditer(":", label):
        if firsts := pieces.get(label[: colon.start()]):
            for first, rest in product(firsts, _readings(label[colon.end() :], pieces)):
                if all(first[0] != i for i, _ in rest):
                    yield (first, *rest)


def _is_misread(
    text: str, nodes: list[Node], layout: Layout, groups: Mapping[str, Grouping], rows: pd.DataFrame
) -> bool:
    """Whether a new fit with this formula and these rows would have another design."""
    tidy = pd.DataFrame({name: merged(column) for name, column in rows.items()}, rows.index)
    try:
        formula = parse(text)
        if not set(formula.columns) <= set(rows.columns):
            return True
        today = lay_out(formula.terms, tidy)
        fitted, exact = layout.matrix(rows), replace(layout, misread=False).matrix(tidy)
    except DataError:
        return True
    return (
        len(today.columns) != len(layout.columns)
        or (bool(today.columns) and any(each.expression not in nodes for each in today.factors))
        or any(tidy[name].nunique() != len(each.levels) for name, each in groups.items())
        or not (abs(fitted - exact) <= _TOLERANCE * fitted.std(0)).all()
    )
