"""The values of one factor, such as ``np.log(depth + 1)``.

A saved fit holds its formula, so nothing here may run code. A name is only ever looked up among
the covariates and in the tables of this module.
"""

import inspect
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.formulas.syntax import Node, backticks_hint, refuse
from pymc_simplex.formulas.transforms import TRANSFORMS
from pymc_simplex.tables.covariates import holds_numbers

NUMPY_FUNCTIONS = (
    *("log", "log2", "log10", "log1p", "exp", "sqrt", "cbrt", "square", "abs", "power"),
    *("sin", "cos", "tanh", "arcsinh", "minimum", "maximum", "radians"),
)
_UFUNCS = {prefix + name: getattr(np, name) for name in NUMPY_FUNCTIONS for prefix in ("", "np.")}
_SIGNS: dict[str, Callable[..., Any]] = {"+": operator.pos, "-": operator.neg}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_ARITHMETIC |= {"**": operator.pow}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}

# These keep their operands' type, which shows in the names of levels: C(year - 2000)[5].
_KEEP_BOOLEANS = {operator.mul, np.abs, np.minimum, np.maximum}
_KEEP_INTEGERS = {*_KEEP_BOOLEANS, *_SIGNS.values(), operator.add, operator.sub, operator.pow}
_KEEP_INTEGERS |= {np.square, np.power}
_MAX_INTEGER = 2**62
_LINEAR_CALLS = ("I", "center", "scale", "standardize", "radians", "np.radians", "years")


@dataclass(frozen=True)
class Coding:
    """Treatment or sum coding, and the level that gets no column, if the user chose it."""

    sums: bool = False
    omitted: Any = None


@dataclass(frozen=True)
class Categories:
    """Values that are to be taken as levels."""

    values: pd.Series
    coding: Coding


def _categories(data: Any, contrast: Any = None, levels: None = None) -> Categories:
    if isinstance(data, Categories):
        data, contrast = data.values, contrast or data.coding
    if levels is not None:
        raise ValueError("levels are taken from the column; order them with pd.Categorical")
    if np.ndim(data) != 1 or not isinstance(contrast, Coding | None):
        raise ValueError("it takes a column and a coding, as in C(site, Treatment('north'))")
    return Categories(pd.Series(data), contrast or Coding())


_BUILT_IN: dict[str, Callable[..., Any]] = {
    "C": _categories,
    "T": lambda data, ref=None, levels=None: _categories(data, Coding(False, ref), levels),
    "S": lambda data, omit=None, levels=None: _categories(data, Coding(True, omit), levels),
    "I": lambda x: x,
    "Treatment": lambda reference=None: Coding(False, reference),
    "Sum": lambda omit=None: Coding(True, omit),
}


def check_expression(factor: Node, text: str) -> None:
    """Refuse, before any data are seen, what cannot be evaluated."""
    for node in factor.walk():
        if node.kind == "call":
            _check_call(node, text)
        elif node.operator in ("|", ":"):
            place = text.index(node.operator, node.args[0].end)
            remedy = "Put interactions and groups outside functions, and multiply with *."
            refuse(text, place, f"{node.operator!r} has no meaning inside a function", remedy)


def _check_call(node: Node, text: str) -> None:
    name = node.value
    if name in ("s", "rw", "ar"):
        remedy = f'Add it with +, as in "~ diet + {name}(time, by=diet)" for a curve in each level.'
        refuse(text, node.start, f"{name} is a whole term, and no part of another", remedy)
    if name not in (*_BUILT_IN, *TRANSFORMS, *_UFUNCS):
        refuse(
            text,
            node.start,
            f"it calls {name}, which a formula may not",
            "Add the result to the table as a column, or use: "
            f"{', '.join([*_BUILT_IN, *TRANSFORMS])}, or NumPy's {', '.join(NUMPY_FUNCTIONS)}."
            + backticks_hint(text, node.start),
        )
    keywords = [arg.value for arg in node.args if arg.kind == "keyword"]
    if name in _UFUNCS:
        # A further argument would be NumPy's ``out``, which overwrites a column.
        takes = [inspect.Parameter(x, inspect.Parameter.POSITIONAL_ONLY) for x in "xy"]
        takes = takes[: _UFUNCS[name].nin]
    elif name in TRANSFORMS:
        takes = list(inspect.signature(TRANSFORMS[name]).parameters.values())[1:]
    else:
        takes = list(inspect.signature(_BUILT_IN[name]).parameters.values())
    try:
        if len(set(keywords)) < len(keywords):
            raise TypeError("an argument is given twice")
        positional = [None] * (len(node.args) - len(keywords))
        inspect.Signature(takes).bind(*positional, **dict.fromkeys(keywords))
    except TypeError as error:
        remedy = f"Its arguments are: {', '.join(each.name for each in takes)}."
        refuse(text, node.start, f"the arguments do not suit {name} ({error})", remedy)


def bent_columns(node: Node) -> set[str]:
    """The columns in which an expression is not linear. A comparison stays flat past the data."""
    if node.kind == "comparison" or node.operator in _COMPARISONS:
        return set()
    is_curve = node.kind == "call" and node.value not in _LINEAR_CALLS
    if is_curve or (node.kind == "chain" and "**" in node.value):
        return set(node.columns)
    bent = {name for arg in node.args for name in bent_columns(arg)}
    if node.operator in ("*", "/"):
        seen = set(node.args[0].columns)
        for symbol, arg in zip(node.value, node.args[1:], strict=True):
            bent |= set(arg.columns) if symbol == "/" else seen & set(arg.columns)
            seen |= set(arg.columns)
    return bent


def evaluate(node: Node, rows: pd.DataFrame, own_dtypes: bool = False) -> tuple[Node, Any]:
    """The node with what its transforms have learnt, and its values in these rows.

    With ``own_dtypes`` arithmetic stays in the columns' types, and may overflow. Saved fits of file
    format 1 need that, to get the columns that they were fitted with.
    """
    worked = [evaluate(arg, rows, own_dtypes) for arg in node.args]
    node, args = replace(node, args=tuple(arg for arg, _ in worked)), [each for _, each in worked]
    if node.kind == "column":
        return node, rows[node.value]
    if node.kind == "literal":
        return node, node.value
    if node.kind == "keyword":
        return node, args[0]
    if node.kind == "sign":
        return node, _arithmetic(_SIGNS[node.value], args, own_dtypes)
    if node.kind == "comparison":
        held = (_compare(*each) for each in zip(node.value, args, args[1:], strict=False))
        return node, reduce(operator.and_, held)
    if node.kind == "chain":
        result = args[0]
        for symbol, operand in zip(node.value, args[1:], strict=True):
            result = _binary(symbol, result, operand, own_dtypes)
        return node, result
    return _call(node, args, own_dtypes)


def _call(node: Node, values: list[Any], own_dtypes: bool) -> tuple[Node, Any]:
    if node.value in _UFUNCS:
        return node, _arithmetic(_UFUNCS[node.value], values, own_dtypes)
    if node.value in TRANSFORMS and node.value != "years":
        values = [_numbers(v, own_dtypes) if np.ndim(v) else v for v in values]
    given = list(zip(node.args, values, strict=True))
    args = [value for arg, value in given if arg.kind != "keyword"]
    keywords = {arg.value: value for arg, value in given if arg.kind == "keyword"}
    if node.value in TRANSFORMS:
        state, result = TRANSFORMS[node.value](node.state, *args, **keywords)
        return replace(node, state=state), result
    return node, _BUILT_IN[node.value](*args, **keywords)


def _binary(symbol: str, left: Any, right: Any, own_dtypes: bool) -> Any:
    if symbol in _COMPARISONS:
        return _compare(symbol, left, right)
    has_times = any(isinstance(v, pd.Series) and v.dtype.kind in "Mm" for v in (left, right))
    if has_times or (symbol == "+" and not (is_numeric(left) or is_numeric(right))):
        return _ARITHMETIC[symbol](left, right)
    return _arithmetic(_ARITHMETIC[symbol], [left, right], own_dtypes)


def _compare(symbol: str, left: Any, right: Any) -> Any:
    # A Decimal differs from the float that is written like it.
    left, right = (
        _numbers(v) if is_numeric(v) and np.asarray(v).dtype == object else v for v in (left, right)
    )
    return _COMPARISONS[symbol](left, right)


def _arithmetic(function: Callable[..., Any], operands: list[Any], own_dtypes: bool) -> Any:
    """The result that floats give, as whole numbers or booleans where the operands are such."""
    floats = [_numbers(each) for each in operands]
    if own_dtypes and any(map(np.ndim, operands)):
        return function(*(_numbers(each, own_dtypes) for each in operands))
    if any(np.ndim(each) == 2 for each in floats):
        return function(*(np.asarray(v)[:, None] if np.ndim(v) == 1 else v for v in floats))
    result = function(*floats)
    kinds = {np.asarray(each).dtype.kind for each in operands}
    if kinds == {"b"} and function in _KEEP_BOOLEANS:
        return result.astype(bool)
    in_range = all(np.all(abs(each) < _MAX_INTEGER) for each in (result, *floats))
    is_reciprocal = function in (operator.pow, np.power) and np.any(floats[1] < 0)
    if kinds <= set("biu") and function in _KEEP_INTEGERS and in_range and not is_reciprocal:
        result = function(*(v.astype(np.int64) if np.ndim(v) else np.int64(v) for v in operands))
    # Python's own numbers never widen a column's type.
    return result if np.ndim(result) else result.item()


def is_numeric(value: Any) -> bool:
    if isinstance(value, pd.Series):
        return holds_numbers(value)
    return isinstance(value, np.ndarray | np.number | np.bool_ | int | float)


def _numbers(value: Any, own_dtypes: bool = False) -> Any:
    if not is_numeric(value):
        name = getattr(value, "name", None)
        what = "a value" if name is None else f"the column {name!r}"
        raise TypeError(f"it needs numbers, and {what} holds something else")
    if own_dtypes and np.asarray(value).dtype != object:
        return value
    return value.astype(float) if np.ndim(value) else np.float64(value)
