"""Long lists of columns, written as ranges such as ``"Otu1:Otu900"``."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from pymc_simplex.reading.text.names import find_columns

MAX_NAMES = 30
MAX_LENGTH = 1000


def find_ranges(wanted: object, columns: Sequence[str], argument: str) -> list[str]:
    """As ``find_columns``, where "first:last" is those two columns and all between them."""
    place = {name: j for j, name in enumerate(columns)}

    def expanded(name: object) -> Sequence[object]:
        if isinstance(name, str) and name not in place:
            # A name may hold a colon of its own, as C18:1 does.
            for i in (i for i, letter in enumerate(name) if letter == ":"):
                if place.get(name[:i], len(columns)) <= place.get(name[i + 1 :], -1):
                    return columns[place[name[:i]] : place[name[i + 1 :]] + 1]
        return [name]

    if isinstance(wanted, str) and len(names := expanded(wanted)) > 1:
        wanted = names
    elif isinstance(wanted, Iterable) and not isinstance(wanted, str | set | frozenset):
        wanted = [name for each in wanted for name in expanded(each)]
    return find_columns(wanted, columns, argument)


def shortened(names: list[str], columns: Sequence[str]) -> list[str]:
    """The list as the user would type it: a long one has ranges."""
    if len(names) <= MAX_NAMES and len(repr(names)) <= MAX_LENGTH:
        return names
    chosen = set(names)
    runs = [list(run) for is_chosen, run in groupby(columns, chosen.__contains__) if is_chosen]
    return [x for run in runs for x in ([f"{run[0]}:{run[-1]}"] if len(run) > 2 else run)]


def written(names: list[str], columns: Sequence[str]) -> list[Any]:
    """The same for a message, or ``[...]`` if even its ranges would fill a screen."""
    names = shortened(names, columns)
    return names if len(names) <= MAX_NAMES and len(repr(names)) <= MAX_LENGTH else [...]
