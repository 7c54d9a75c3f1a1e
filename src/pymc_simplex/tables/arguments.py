"""The arguments that read a table, as the code that would read it again."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.reading.source import Source
from pymc_simplex.tables.cells.zeros import ZeroRules
from pymc_simplex.tables.request import Request

_NOT_THE_USERS = ("covariates", "wants_counts")
_FILES = ("data", "metadata")


def as_code(source: Source, request: Request, rules: ZeroRules, is_pair: bool) -> dict[str, str]:
    """Those that were given. What has no literal, such as a DataFrame, is its argument's name. A
    file has only its name, since the code may be sent to others."""
    given = {"data": None if is_pair else source.facts.path or None}
    given |= {
        x.name: getattr(request, x.name) for x in fields(request) if x.name not in _NOT_THE_USERS
    }
    given |= {"zeros": rules.zeros, "detection_limit": rules.detection_limit}
    found = {"data": "data"}
    for name, value in given.items():
        if value is not None and value is not False:
            try:
                found[name] = repr(_literal(value, name in _FILES))
            except TypeError:
                found[name] = name
    return found


def _literal(value: Any, is_file: bool) -> Any:
    if is_file and isinstance(value, str | os.PathLike):
        return Path(value).name
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping) and not is_file:
        return {_literal(k, False): _literal(v, False) for k, v in value.items()}
    if isinstance(value, list | tuple | pd.Index):
        items = [_literal(each, is_file) for each in value]
        return tuple(items) if isinstance(value, tuple) else items
    raise TypeError
