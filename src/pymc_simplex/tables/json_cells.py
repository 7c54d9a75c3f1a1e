"""One cell of any usual type as JSON, and back. Only the types listed here are ever built."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

# A subclass comes before its base. Each type has its name, its writer and its reader.
_TYPES: list[tuple[type, str, Callable[[Any], Any], Callable[[Any], Any]]] = [
    (Decimal, "decimal", str, Decimal),
    (Fraction, "fraction", lambda x: x.as_integer_ratio(), lambda pair: Fraction(*pair)),
    (UUID, "uuid", str, UUID),
    (bytes, "bytes", bytes.hex, bytes.fromhex),
    (datetime.datetime, "timestamp", lambda x: x.isoformat(), pd.Timestamp),
    (datetime.date, "date", str, datetime.date.fromisoformat),
    (datetime.time, "time", str, datetime.time.fromisoformat),
    (datetime.timedelta, "duration", lambda x: str(pd.Timedelta(x)), pd.Timedelta),
    (
        pd.Period,
        "period",
        lambda x: [x.ordinal, x.freqstr],
        lambda pair: pd.Period(ordinal=pair[0], freq=pair[1]),
    ),
    (
        pd.Interval,
        "interval",
        lambda x: [cell_to_json(x.left), cell_to_json(x.right), x.closed],
        lambda each: pd.Interval(cell_from_json(each[0]), cell_from_json(each[1]), each[2]),
    ),
    (
        tuple,
        "tuple",
        lambda x: list(map(cell_to_json, x)),
        lambda each: tuple(map(cell_from_json, each)),
    ),
]
_READERS = {name: reader for _, name, _, reader in _TYPES}


def cell_to_json(cell: Any) -> Any:
    """A number or a text as it is, a listed type as {name: contents}, and any other as its text."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = pd.Index([cell])[0]
    elif isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, str | int | float):
        return cell
    for kind, name, writer, _ in _TYPES:
        if isinstance(cell, kind):
            return {name: writer(cell)}
    return str(cell)


def cell_from_json(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((name, contents),) = stored.items()
    return _READERS[name](contents)
