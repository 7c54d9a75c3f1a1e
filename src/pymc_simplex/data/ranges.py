"""Long lists of columns, written as ranges such as ``"Otu1:Otu900"``."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from pymc_simplex.data.names import find_columns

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


def written(names: list[str], columns: Sequence[str]) -> str | None:
    """The list as the user would type it, or None if even its ranges would fill a screen."""
    if len(names) > MAX_NAMES or len(repr(names)) > MAX_LENGTH:
        chosen = set(names)
        runs = [list(run) for is_chosen, run in groupby(columns, chosen.__contains__) if is_chosen]
        names = [x for run in runs for x in ([f"{run[0]}:{run[-1]}"] if len(run) > 2 else run)]
    return repr(names) if len(names) <= MAX_NAMES and len(repr(names)) <= MAX_LENGTH else None
