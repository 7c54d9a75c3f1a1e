"""Wilkinson and Rogers's algebra: from ``a * b`` to the terms ``a``, ``b`` and ``a:b``."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from pymc_simplex.errors import DataError
from pymc_simplex.formulas.expressions import check_expression
from pymc_simplex.formulas.smooths.stated import StatedSmooth, is_smooth, stated_smooth
from pymc_simplex.formulas.syntax import Node, backticks_hint, refuse, written
from pymc_simplex.formulas.transforms import MAX_COLUMNS

Term = tuple[Node, ...]
"""The factors whose product is a term. The intercept has none."""

# There is room above the limit on columns for terms that are made and then removed.
_MAX_TERMS = 2 * MAX_COLUMNS


@dataclass(frozen=True)
class GroupTerms:
    """What varies between the groups that the values of these ``columns`` make together."""

    columns: tuple[str, ...]
    terms: tuple[Term, ...]


class Expansion:
    """A formula's terms, in the order written.

    Attributes
    ----------
    terms
        The terms that are common to all rows, other than the intercept.
    groups
        The nodes of the form ``(terms | factor)``.
    varying
        What those nodes say, by the name of the group factor, such as ``site:plot``.
    smooths
        What the calls of ``s``, ``rw`` and ``ar`` say, each with its node.
    concerns
        Warnings about pieces that have no effect.
    """

    def __init__(self, text: str, tree: Node) -> None:
        self._text = text
        self.groups: list[Node] = []
        self.varying: dict[str, GroupTerms] = {}
        self.smooths: list[tuple[Node, StatedSmooth]] = []
        self.concerns: list[str] = []
        terms = self._sum(tree, [()], outermost=True)
        if () not in terms:
            raise self._no_intercept()
        self.terms = tuple(term for term in terms if term)

    def _sum(
        self, node: Node, terms: list[Term], outermost: bool, keeps_intercept: bool = True
    ) -> list[Term]:
        """The terms, with those of the node added and removed."""
        is_sum = node.operator in ("+", "-")
        signs, args = (("+", *node.value), node.args) if is_sum else (("+",), (node,))
        for sign, arg in zip(signs, args, strict=True):
            while arg.kind == "sign":
                sign, arg = "+" if sign == arg.value else "-", arg.args[0]
            if arg.kind == "literal" and arg.value == 0:
                sign, arg = "+" if sign == "-" else "-", Node("literal", 1)
            if sign == "-":
                terms = self._without(terms, arg, outermost or not keeps_intercept)
            elif outermost and arg.operator == "|":
                self._add_group(arg)
            elif outermost and is_smooth(arg):
                self.smooths.append((arg, stated_smooth(arg, self._text)))
            elif outermost and arg.operator and set(arg.value) == {"+"}:
                terms = self._sum(arg, terms, outermost)
            else:
                terms = self._distinct(terms + self._expand(arg))
        return terms

    def _without(self, terms: list[Term], node: Node, may_lose_intercept: bool) -> list[Term]:
        removed = {frozenset(term) for term in self._expand(node)}
        kept = [term for term in terms if frozenset(term) not in removed]
        if frozenset() in removed:
            if not may_lose_intercept:
                raise self._no_intercept()
        elif len(kept) == len(terms):
            cause = f"it removes {self._source(node)!r}, which is not among the terms before it"
            remedy = "Leave that out, or for a difference write I(a - b)."
            if re.search(r"[\w)]-$", self._text[: node.start]):
                place = node.start - 1
                refuse(self._text, place, cause, remedy + backticks_hint(self._text, place))
            self.concerns.append(f"In the formula {self._text!r}, {cause}. {remedy}")
        return kept

    def _add_group(self, node: Node) -> None:
        if not (node.bracketed and len(node.args) == 2 and _is_group_factor(node.args[1])):
            self._refuse_group(node)
        terms = self._sum(node.args[0], [()], outermost=False, keeps_intercept=False)
        if not terms:
            cause = "nothing is left to vary between the groups"
            refuse(self._text, node.args[0].start, cause, 'Write "(1 | column)", or leave it out.')
        self.groups.append(node)
        for factor in self._expand(node.args[1]):
            columns = tuple(each.value for each in factor)
            known = (each for each in self.varying.values() if set(each.columns) == set(columns))
            before = next(known, GroupTerms(columns, ()))
            every = tuple(self._distinct([*before.terms, *terms]))
            self.varying[":".join(before.columns)] = GroupTerms(before.columns, every)

    def _refuse_group(self, node: Node) -> None:
        factor = node.args[-1]
        hint = backticks_hint(self._text, factor.start) if factor.operator != ":" else ""
        refuse(
            self._text,
            self._text.index("|", node.args[0].end),
            "it has a '|' that is not a group term",
            'A group term takes the form "+ (1 | subject)", "+ (time | subject)" or '
            f'"+ (1 | site / plot)".{hint}',
        )

    def _expand(self, node: Node) -> list[Term]:
        if node.kind in ("column", "call"):
            check_expression(node, self._text)
            return [(node,)]
        if node.kind == "literal" and node.value == 1:
            return [()]
        if node.kind == "sign" or node.operator in ("+", "-") or node == Node("literal", 0):
            return self._sum(node, [], outermost=False)
        if node.operator == "|":
            self._refuse_group(node)
        if node.kind != "chain":
            remedy = "Put arithmetic inside I(), as in I(depth / 10) or I(depth > 10)."
            if isinstance(node.value, str):
                remedy = f"Name a column without quotation marks: {written(node.value)}."
            cause = f"{self._source(node)} is not a term"
            refuse(self._text, node.start, cause, remedy + backticks_hint(self._text, node.start))
        terms = self._expand(node.args[0])
        for operator, arg in zip(node.value, node.args[1:], strict=True):
            if operator == "**":
                terms = self._power(terms, node)
                continue
            right = self._expand(arg)
            if operator == "/":
                terms = self._distinct(terms + self._product([tuple(chain(*terms))], right))
            else:
                crossed = self._product(terms, right)
                terms = crossed if operator == ":" else self._distinct(terms + right + crossed)
        return terms

    def _power(self, terms: list[Term], node: Node) -> list[Term]:
        order = node.args[1].value
        as_number = f"For a power of a number, write I({self._source(node)})."
        if type(order) is not int or order < 1:
            cause = "the order of interactions must be a whole number from 1"
            refuse(self._text, node.args[1].start, cause, as_number)
        if len(terms) == 1:
            self.concerns.append(
                f"In a formula ** makes interactions, so {self._source(node)!r} is the same as "
                f"{self._source(node.args[0])!r}. {as_number}"
            )
        result = newest = terms
        for _ in range(min(order, len(terms)) - 1):
            grown = self._distinct(result + self._product(newest, terms))
            result, newest = grown, grown[len(result) :]
        return result

    def _product(self, left: list[Term], right: list[Term]) -> list[Term]:
        return self._distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)

    def _distinct(self, terms: Iterable[Term]) -> list[Term]:
        found: dict[frozenset[Node], Term] = {}
        for term in terms:
            found.setdefault(frozenset(term), term)
            if len(found) > _MAX_TERMS:
                raise DataError(
                    f"The formula {self._text!r} makes more than {_MAX_TERMS} columns, and the "
                    f"limit is {MAX_COLUMNS}. Use fewer terms or interactions."
                )
        return list(found.values())

    def _source(self, node: Node) -> str:
        return self._text[node.start : node.end]

    def _no_intercept(self) -> DataError:
        return DataError(
            f"The formula {self._text!r} removes the intercept, which carries the prior on the "
            "mean. Leave it in; Fit.predict gives each level's own mean."
        )


def _is_group_factor(node: Node) -> bool:
    """A column, or columns that are combined by ``:`` or nested by ``/``."""
    if node.kind == "chain" and set(node.value) <= {":", "/"}:
        return all(map(_is_group_factor, node.args))
    return node.kind == "column"
