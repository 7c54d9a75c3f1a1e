"""Read a formula as text, and make sure that evaluating it can only do arithmetic.

A saved fit holds its formula, so a formula must never be a way to run code.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pymc_simplex.errors import DataError

NUMPY_FUNCTIONS = (
    *("log", "log2", "log10", "log1p", "exp", "sqrt", "cbrt", "square", "abs", "power"),
    *("sin", "cos", "tanh", "arcsinh", "minimum", "maximum", "radians"),
)
_CODINGS = ("Treatment", "Sum")
_TRANSFORMS = ("C", "T", "S", "I", "center", "scale", "standardize", "poly", "bs", *_CODINGS)
_ALLOWED = {*_TRANSFORMS, *NUMPY_FUNCTIONS, *(f"np.{name}" for name in NUMPY_FUNCTIONS)}
_GROUP = re.compile(r"\(\s*1\s*\|\s*(?:`([^`]+)`|([\w.]+))\s*\)")
_LONGEST = 5000


@dataclass(frozen=True)
class Formula:
    text: str
    fixed: str  # The right-hand side, less the group intercepts.
    groups: tuple[str, ...]
    fixed_columns: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.fixed_columns + self.groups))


def parse(text: str) -> Formula:
    from formulae.parser import ParseError, Parser
    from formulae.scanner import ScanError, Scanner

    example = 'Write it like "~ depth + C(site) + (1 | id)".'
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise DataError(f"A formula is a text of at most {_LONGEST} characters. {example}")
    left, tilde, right = text.partition("~")
    if tilde and left.strip():
        raise DataError(
            f"The formula {text!r} has a left-hand side, but the parts are the response. {example}"
        )
    side = right if tilde else text
    groups = tuple(dict.fromkeys(quoted or bare for quoted, bare in _GROUP.findall(side)))
    fixed = _GROUP.sub("1", side).strip()
    try:
        nodes = list(_walk(Parser(Scanner(fixed).scan()).parse()))
        names = [name for node in nodes for name in _names(node, text)]
    except (ParseError, ScanError, IndexError, AttributeError, RecursionError) as error:
        raise DataError(f"The formula {text!r} cannot be read ({error}). {example}") from None
    return Formula(text, fixed, groups, tuple(dict.fromkeys(names)))


def columns_used(formulas: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for text in formulas for column in parse(text).columns))


def _walk(node: Any) -> Iterator[Any]:
    yield node
    kind = type(node).__name__
    fields = {"Grouping": ["expression"], "Binary": ["left", "right"], "Unary": ["right"]}
    fields["Assign"] = ["value"]
    for child in node.args if kind == "Call" else [getattr(node, f) for f in fields.get(kind, [])]:
        yield from _walk(child)


def _names(node: Any, text: str) -> list[str]:
    kind = type(node).__name__
    if kind == "Call" and node.callee.name.lexeme not in _ALLOWED:
        raise DataError(
            f"The formula {text!r} calls {node.callee.name.lexeme}, which a formula may not. "
            f"Add the result to the table as a column, or use: {', '.join(_TRANSFORMS)}, "
            f"or NumPy's {', '.join(NUMPY_FUNCTIONS)}."
        )
    if kind == "Binary" and node.operator.lexeme in ("|", "~"):
        raise DataError(
            f"The formula {text!r} has a {node.operator.lexeme!r} that is not a group intercept. "
            'A group term takes the form "(1 | column)".'
        )
    if kind == "QuotedName":
        return [node.expression.lexeme[1:-1]]
    return [node.name.lexeme] if kind == "Variable" and node.name.lexeme not in _CODINGS else []
