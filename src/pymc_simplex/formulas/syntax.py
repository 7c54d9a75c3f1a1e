"""A formula's text as a tree, read with Python's precedence and to its end.

Python's own parser cannot do it: a column may be called ``yield`` or ``Sepal.Length``, and ``:``
and backticks are not Python.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from pymc_simplex.errors import DataError

EXAMPLE = 'Write it like "~ depth + C(site) + (1 | id)".'
CODINGS = ("Treatment", "Sum")
COMPARISONS = ("==", "!=", "<=", ">=", "<", ">")
MAX_DEPTH = 40  # Each level takes a dozen of Python's thousand stack frames.

_SHOWN = 40  # An error shows this many characters on each side of its place.
_CONSTANTS = {"True": True, "False": False, "None": None}
_NAME = r"[^\W\d][\w.]*"
_OTHER_TOKENS = rf"(?P<name>{_NAME})|(?P<quoted>`[^`]+`)|(?P<symbol>\*\*|//|[=!<>]=|\S)"
_TOKEN = re.compile(
    r"""(?P<number>(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)|(?P<text>'[^']*'|"[^"]*")|""" + _OTHER_TOKENS
)
_FORMAT_1_TOKEN = re.compile(
    r"""(?P<number>\d+(\.\d+)?|\.\d+)|(?P<text>['"][^'"]*['"])|""" + _OTHER_TOKENS
)
_GROUP_NAME = re.compile(r"(?P<name>[\w.]+)")


@dataclass(frozen=True)
class Node:
    """One piece of a formula. Nodes are equal if they mean the same, however they were spelt.

    ==============  ===========================================================================
    ``kind``        ``value``
    ==============  ===========================================================================
    column          its name
    literal         a number, a text, True, False or None
    coding          "Treatment" or "Sum", without a call
    call, keyword   the function's or the argument's name
    sign            "+" or "-"
    chain           the operators between the ``args``, which apply from left to right
    comparison      the comparisons between the ``args``, all of which must hold
    ==============  ===========================================================================

    ``state`` is what a transform learnt from the fitted rows, such as a spline's knots.
    """

    kind: str
    value: Any
    args: tuple["Node", ...] = ()
    state: tuple[tuple[float, ...], ...] = field(default=(), compare=False)
    start: int = field(default=0, compare=False)
    end: int = field(default=0, compare=False)
    source: str = field(default="", compare=False)  # A literal or a column, as it was written.
    bracketed: bool = field(default=False, compare=False)

    def walk(self) -> Iterator["Node"]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node.value for node in self.walk() if node.kind == "column"))

    @property
    def operator(self) -> str | None:
        """A chain's first operator, which tells its precedence."""
        return self.value[0] if self.kind == "chain" else None


def read(text: str, start: int = 0) -> Node:
    """The tree of the text from ``start`` to its end."""
    parser = _Parser(text, start, _TOKEN)
    tree = parser.expression()
    parser.expect("")
    return tree


def read_as_format_1(text: str) -> Node:
    """The tree behind a fit saved in file format 1. Text after a whole expression is ignored."""
    return _Format1Parser(text, 0, _FORMAT_1_TOKEN).expression()


def spelled(node: Node, exact: bool = False) -> str:
    """A factor's name. It has brackets and backticks only if ``exact``, since the names of
    coefficients, which saved fits hold, have none."""
    args = [spelled(arg, exact) for arg in node.args]
    if node.kind == "call":
        order = sorted(range(len(args)), key=lambda i: node.args[i].kind == "keyword")
        text = f"{node.value}({', '.join(args[i] for i in order)})"
    elif node.kind == "keyword":
        text = f"{node.value}={args[0]}"
    elif node.kind == "sign":
        text = f"{node.value}{args[0]}"
    elif args:
        text = args[0] + "".join(f" {o} {a}" for o, a in zip(node.value, args[1:], strict=True))
    else:
        text = node.source if exact or isinstance(node.value, str) else str(node.value)
        text = node.value if node.kind != "literal" and not exact else text
    return f"({text})" if exact and node.bracketed else text


def written(column: str) -> str:
    """A column's name as a formula must have it."""
    return column if re.fullmatch(_NAME, column) and column not in _CONSTANTS else f"`{column}`"


def refuse(text: str, place: int, cause: str, remedy: str) -> NoReturn:
    """Raise an error that points at a place in the formula."""
    first = max(place - _SHOWN, 0)
    shown = re.sub(r"\s", " ", text[first : place + _SHOWN])
    raise DataError(
        f"The formula cannot be read at character {place + 1}: {cause}.\n"
        f"    {shown}\n    {' ' * (place - first)}^\n{remedy}"
    )


def backticks_hint(text: str, place: int) -> str:
    """Advice for the case that the words around a place are one column's name."""
    name = text[_edge(text, place - 1, -1) + 1 : _edge(text, place, 1)].strip()
    if "`" in name or written(name) == name or not re.search(r"[^\W\d]", name):
        return ""
    return f" If {name!r} is one column's name, write it in backticks: `{name}`."


def _edge(text: str, place: int, step: int) -> int:
    """The first place in this direction that lies outside the present factor or argument."""
    depth = 0
    while 0 <= place < len(text):
        depth += step * ((text[place] in "({[") - (text[place] in ")}]"))
        if depth < 0 or (depth == 0 and text[place] in "+*:~|,"):
            break
        place += step
    return place


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def _tokens(text: str, place: int, pattern: re.Pattern[str]) -> list[_Token]:
    tokens: list[_Token] = []
    while match := pattern.search(text, place):
        # A group is always a column, so its name may start with a digit.
        if tokens and tokens[-1].text == "|":
            match = _GROUP_NAME.match(text, match.start()) or match
        tokens.append(_Token(str(match.lastgroup), match.group(), match.start()))
        place = match.end()
    return [*tokens, _Token("end", "", len(text))]


class _Parser:
    """Recursive descent, with a method for each precedence from the loosest to the tightest."""

    def __init__(self, text: str, start: int, pattern: re.Pattern[str]) -> None:
        self.text, self.tokens = text, _tokens(text, start, pattern)
        self.at = self.depth = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.at]

    def take(self) -> _Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def expect(self, text: str) -> _Token:
        if self.ahead.text != text:
            self.fail()
        return self.take()

    def fail(self) -> NoReturn:
        token = self.ahead
        hint = backticks_hint(self.text, token.start)
        if token.kind == "end":
            cause, remedy = "it ends too soon", f"Finish the term, or close its bracket. {EXAMPLE}"
        elif token.text in ("'", '"', "`"):
            cause, remedy = f"this {token.text} is never closed", f"Close it.{hint}"
        elif token.text == "^":
            cause, remedy = "'^' is not an operator", "Write a power with **, as in I(depth ** 2)."
        elif token.text in (",", ";"):
            cause, remedy = f"{token.text!r} does not join terms", "Join terms with +."
        elif token.kind != "symbol" or token.text in "({":
            cause, remedy = f"no operator comes before {token.text!r}", f"Join terms with +.{hint}"
        else:
            cause, remedy = f"{token.text!r} has no meaning here", f"{EXAMPLE}{hint}"
        refuse(self.text, token.start, cause, remedy)

    def chain(self, symbols: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        args, operators = [operand()], []
        while self.ahead.text in symbols:
            operators.append(self.take().text)
            args.append(operand())
        if not operators:
            return args[0]
        return Node("chain", tuple(operators), tuple(args), start=args[0].start, end=args[-1].end)

    def expression(self) -> Node:
        return self.chain(("|",), self.comparison)

    def comparison(self) -> Node:
        node = self.chain(COMPARISONS, self.sum)
        return replace(node, kind="comparison") if node.operator in COMPARISONS else node

    def sum(self) -> Node:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Node:
        return self.chain(("*", "/"), self.interaction)

    def interaction(self) -> Node:
        return self.chain((":",), self.signed)

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            cause = f"it is nested more than {MAX_DEPTH} deep"
            refuse(self.text, self.ahead.start, cause, "Add the result to the table as a column.")
        if self.ahead.text in ("+", "-"):
            sign, operand = self.take(), self.signed()
            node = Node("sign", sign.text, (operand,), start=sign.start, end=operand.end)
        else:
            node = self.power()
        self.depth -= 1
        return node

    def power(self) -> Node:
        base = self.atom()
        if self.ahead.text != "**":
            return base
        self.take()
        exponent = self.signed()
        return Node("chain", ("**",), (base, exponent), start=base.start, end=exponent.end)

    def atom(self) -> Node:
        if self.ahead.kind in ("symbol", "end") and self.ahead.text not in ("(", "{"):
            self.fail()
        is_group = self.at > 0 and self.tokens[self.at - 1].text == "|"
        token = self.take()
        if token.kind == "symbol":
            inner = self.expression()
            end = self.expect(")" if token.text == "(" else "}").end
            node = (
                replace(inner, bracketed=True) if token.text == "(" else Node("call", "I", (inner,))
            )
            return replace(node, start=token.start, end=end)
        if token.kind == "name" and self.ahead.text == "(":
            return self.call(token)
        kind, value = _leaf(token, is_group)
        return Node(kind, value, start=token.start, end=token.end, source=token.text)

    def call(self, name: _Token) -> Node:
        args: list[Node] = []
        self.take()
        while self.ahead.text != ")":
            if self.ahead.kind == "name" and self.tokens[self.at + 1].text == "=":
                key, _, value = self.take(), self.take(), self.expression()
                value = _as_coding(value) if (name.text, key.text) == ("C", "contrast") else value
                args.append(Node("keyword", key.text, (value,), start=key.start, end=value.end))
            else:
                value = self.expression()
                args.append(_as_coding(value) if (name.text, len(args)) == ("C", 1) else value)
            if self.ahead.text != ")":
                self.expect(",")
        return Node("call", name.text, tuple(args), start=name.start, end=self.take().end)


class _Format1Parser(_Parser):
    """Here a sign binds tighter than a power, and powers and comparisons go from left to right."""

    def comparison(self) -> Node:
        node = self.chain(COMPARISONS, self.sum)
        is_single = node.operator in COMPARISONS and len(node.args) == 2
        return replace(node, kind="comparison") if is_single else node

    def interaction(self) -> Node:
        return self.chain((":",), lambda: self.chain(("**",), self.signed))

    def power(self) -> Node:
        node = self.atom()
        # In format 1, a level in square brackets has no effect.
        if node.kind == "column" and self.ahead.text == "[":
            self.take()
            self.atom()
            self.expect("]")
        return node


def _leaf(token: _Token, is_group: bool) -> tuple[str, Any]:
    if token.kind == "number":
        # No float can hold a longer whole number, so it is read as infinite.
        is_whole = token.text.isdecimal() and len(token.text) < 300
        return "literal", int(token.text) if is_whole else float(token.text)
    if token.kind == "name":
        is_constant = token.text in _CONSTANTS and not is_group
        return ("literal", _CONSTANTS[token.text]) if is_constant else ("column", token.text)
    return "literal" if token.kind == "text" else "column", token.text[1:-1]


def _as_coding(node: Node) -> Node:
    """Only as the contrast of ``C`` do these names mean a coding. Elsewhere they are columns."""
    return replace(node, kind="coding") if node.source in CODINGS else node
