"""Which categories of each term lose a level, so that no column follows from the others.

A category is a categorical factor. The rule is that of the packages patsy and ``formulae``. A
term's categories span the interactions of all their subsets. The term supplies those that no other
term with the same numeric factors has supplied.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import combinations

Block = tuple[tuple[int, bool], ...]
"""The factors of a run of columns, by position, and for each whether it keeps all its columns."""


def blocks(terms: Sequence[tuple[int, ...]], categories: Collection[int]) -> list[Block]:
    def numeric(term: tuple[int, ...]) -> frozenset[int]:
        return frozenset(term) - frozenset(categories)

    # The intercept and the purely numeric terms supply the empty subset, wherever they stand.
    supplied: dict[frozenset[int], set[frozenset[int]]] = defaultdict(set)
    for term in [(), *terms]:
        if len(numeric(term)) == len(term):
            supplied[numeric(term)].add(frozenset())

    def is_margin(other: tuple[int, ...], term: tuple[int, ...]) -> bool:
        return numeric(other) == numeric(term) < set(other) < set(term)

    found: list[Block] = []
    for term in terms:
        if len(numeric(term)) == len(term):
            found.append(tuple((i, True) for i in term))
            continue
        # A marginal term (a, for a:b) goes first even if written later, or it would get no columns.
        for each in [*sorted((t for t in terms if is_margin(t, term)), key=len), term]:
            own = [i for i in each if i in categories]
            for kept in _codings(own, supplied[numeric(each)]):
                kept |= dict.fromkeys(numeric(each), True)
                order = each if len(kept) == len(each) else sorted(each, key=lambda i: i not in own)
                found.append(tuple((i, kept[i]) for i in order if i in kept))
    return found


def _codings(factors: list[int], supplied: set[frozenset[int]]) -> list[dict[int, bool]]:
    subsets = (s for size in range(len(factors) + 1) for s in combinations(factors, size))
    codings = [dict.fromkeys(s, False) for s in subsets if frozenset(s) not in supplied]
    supplied.update(map(frozenset, codings))
    while _join_two(codings):
        pass
    return codings


def _join_two(codings: list[dict[int, bool]]) -> bool:
    """A coding says of each factor whether it keeps all its levels. Two that differ only by one
    factor that loses a level span the same as one in which that factor keeps them all."""
    for i, j in combinations(range(len(codings)), 2):
        short, long = codings[i], codings[j]
        if len(long) == len(short) + 1 and short.items() <= long.items():
            codings[j] = long | dict.fromkeys(long.keys() - short.keys(), True)
            del codings[i]
            return True
    return False
