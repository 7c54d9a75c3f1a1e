"""The files that a command names, read as its flags say. Nothing here imports PyMC."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_simplex._common.remedies import Message, Remedy, message_of, pieces_of
from pymc_simplex._common.wording import short_number
from pymc_simplex.cli.arguments import LONG, READING, TABLE
from pymc_simplex.errors import DataError
from pymc_simplex.reading.formats.files import Options
from pymc_simplex.reading.formats.sizes import MAX_LONG_ROWS
from pymc_simplex.reading.read_table import read_for_use
from pymc_simplex.reading.tabulating import tabulate


def table_or_path(path: str, given: Namespace) -> Any:
    """The path if no flag says how to read it, so that a fit can free a large table early."""
    return table_in(path, given) if chosen(given, (*READING, *LONG)) else path


def table_in(path: str, given: Namespace) -> pd.DataFrame:
    """The file's table, made wide if the flags say that it is long."""
    reading = chosen(given, READING)
    long = chosen(given, LONG)
    if not long:
        return read_for_use(path, Options(**reading))
    if not {"sample", "part"} <= set(long):
        raise ValueError("A long table needs both --sample and --part. A wide one takes --parts.")
    return tabulate(read_for_use(path, Options(**reading, max_rows=MAX_LONG_ROWS)), **long)


def table_arguments(given: Namespace, is_pair: bool = False) -> dict[str, Any]:
    """The arguments of a fit that are about the table."""
    arguments = chosen(given, TABLE)
    if "parts" in arguments:
        lists = arguments["parts"]
        if len(lists) != (2 if is_pair else 1):
            raise ValueError("Give --parts once, or for pairs twice: once for each side.")
        arguments["parts"] = tuple(lists) if is_pair else lists[0]
    if "metadata" in arguments:
        arguments["metadata"] = [_metadata(path, given) for path in arguments["metadata"]]
    return arguments


def _metadata(path: str, given: Namespace) -> pd.DataFrame:
    """Its own flags always hold. The table's serve where it cannot be read without them."""
    own = {x: getattr(given, f"metadata_{x}") for x in READING if hasattr(given, f"metadata_{x}")}
    shared = chosen(given, READING)
    if "encoding" in shared and not _is_unicode(path):
        own = {"encoding": shared["encoding"]} | own
    attempts = [own, *({name: x} | own for name, x in shared.items()), shared | own]
    errors = []
    for options in attempts[: len(attempts) if shared else 1]:
        try:
            return read_for_use(path, Options(**options))
        except DataError as error:
            errors.append(error)
    raise DataError(Message(*map(_for_metadata, pieces_of(message_of(errors[0])))))


def _for_metadata(piece: str | Remedy) -> str | Remedy:
    if isinstance(piece, str):
        return piece
    return replace(piece, arguments={f"metadata_{k}": v for k, v in piece.arguments.items()})


def _is_unicode(path: str) -> bool:
    """Or else text in some code page. A file that cannot be opened gets its error later."""
    try:
        with Path(path).expanduser().open("rb") as file:
            start = file.read(2**24)
        if b"\x00" not in start:
            start[: start.rfind(b"\n") + 1 or None].decode()
    except OSError:
        return True
    except UnicodeDecodeError:
        return False
    return True


def chosen(given: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(given, name) for name in names if hasattr(given, name)}


def show(*items: Any) -> None:
    for item in items:
        is_table = isinstance(item, pd.DataFrame)
        text = item.to_string(float_format=short_number) if is_table else str(item)
        # A terminal that cannot show a part's name must not lose the result over it.
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), end="\n\n")
