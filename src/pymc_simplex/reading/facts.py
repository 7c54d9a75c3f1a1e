"""What a file's format, or the call that made a table, says of its columns."""

import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pymc_simplex._common.remedies import argument

_KEY = "pymc_simplex"


@dataclass(frozen=True)
class Facts:
    """What the cells alone do not show. Names that a table no longer has are ignored.

    Attributes
    ----------
    parts
        Columns that are known to be parts.
    labels
        Columns that are known not to be, each with the reason.
    units
        The units that are stated outside the columns' names.
    lineages
        The lineage of each taxon, by the name of its column.
    samples
        Covariates that lie beside a table with its samples in columns, by name and then by sample.
    has_blank_rows
        Whether the format lists samples in which no part was measured.
    is_turned
        Whether the table was transposed.
    path, file_width
        The name of the file that the table came from, and how many columns that had.
    splitters
        For a column that ``tabulate`` left out, the ``sample`` that would keep it.
    """

    parts: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    lineages: dict[str, str] = field(default_factory=dict)
    samples: dict[str, dict[str, Any]] = field(default_factory=dict)
    has_blank_rows: bool = False
    is_turned: bool = False
    path: str = ""
    file_width: int = 0
    splitters: dict[str, list[str]] = field(default_factory=dict)

    @property
    def hints(self) -> dict[str, str]:
        """What became of some columns that the table no longer has."""
        said = "it varies within the samples, so it was left out. Tabulate with "
        return {name: said + argument(sample=x) + "." for name, x in self.splitters.items()}

    def __or__(self, other: "Facts") -> "Facts":
        return Facts(
            list(dict.fromkeys(self.parts + other.parts)),
            self.labels | other.labels,
            self.units | other.units,
            self.lineages | other.lineages,
            self.samples | other.samples,
            self.has_blank_rows or other.has_blank_rows,
            self.is_turned or other.is_turned,
            self.path or other.path,
            max(self.file_width, other.file_width),
            self.splitters | other.splitters,
        )


def with_facts(frame: pd.DataFrame, facts: Facts) -> pd.DataFrame:
    """Keep the facts in ``frame.attrs``, where they survive a filter or a sort."""
    if facts != Facts():
        # pandas copies attrs deeply at every step, which costs nothing for one string.
        frame.attrs[_KEY] = json.dumps(vars(facts), default=str)
    return frame


def facts_of(frame: pd.DataFrame) -> Facts:
    return Facts(**json.loads(frame.attrs.get(_KEY, "{}")))
