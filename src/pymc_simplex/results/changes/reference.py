"""What a change is measured against: the user's argument, and the use of measured total loads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted, rows_named
from pymc_simplex.errors import DataError, DataNotice, DataWarning, warn
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.results.other_columns import column_for_rows
from pymc_simplex.tables.table import Table, rough_proportions

TYPICAL, TOTAL = "typical", "total"
_USAGE = (
    'reference is "typical", "total", a column of total loads, or a list of parts that were '
    "neither left out nor pooled"
)


@dataclass(frozen=True)
class Reference:
    """With neither ``parts`` nor ``log_loads``, the label is ``TYPICAL`` or ``TOTAL``."""

    label: str
    parts: np.ndarray | None = None
    log_loads: np.ndarray | None = None

    @classmethod
    def given(cls, table: Table, given: Any) -> "Reference":
        columns = [*([] if table.others is None else table.others)]
        if isinstance(given, str) and given in (TYPICAL, TOTAL):
            if given == TYPICAL and table.n_parts < 3:
                raise ValueError(
                    "Of two parts, neither is typical. Pass "
                    + argument(reference="total")
                    + " for plain shares, or name the part that does not change: "
                    + argument(reference=[table.parts[-1]])
                    + "."
                )
            if given in columns:
                warn(
                    f"The reference {given!r} is not the column of that name. For total loads from "
                    "that column, rename it or pass its values.",
                    DataNotice,
                )
            return cls(given)
        is_one = not (np.ndim(given) or isinstance(given, set | frozenset))
        names = [str(name) for name in ([given] if is_one else given)]
        if is_one:
            are_parts = names[0] in table.parts
        else:
            are_text = all(isinstance(name, str) for name in given)
            are_parts = bool(names) and (are_text or set(names) <= set(table.parts))
        if pooled := sorted(set(names) & set(table.reading.get("pooled", ())) - set(table.parts)):
            raise DataError(
                f"The reference {quoted(pooled)} was pooled into the rest. Name a part that was "
                "kept, or fit again so that it is."
            )
        if not are_parts:
            return cls._of_loads(table, given)
        parts = find_columns(
            sorted(names) if isinstance(given, set) else names, table.parts, "reference"
        )
        chosen = np.isin(table.parts, parts)
        if not table.values[:, chosen].any(0).all():
            raise DataError("A reference part never occurred. Name parts that did.")
        return cls(quoted(parts, 5), chosen)

    def weights(self, kept: np.ndarray) -> np.ndarray | None:
        """Those of the ``kept`` parts in the reference, if it names any."""
        return None if self.parts is None else self.parts[kept] / self.parts.sum()

    def check_among(self, comparable: np.ndarray, seen: np.ndarray, contrast: str) -> None:
        """Refuse a reference that rests on parts which were ``seen`` on one side alone."""
        needed = seen if self.label == TOTAL else self.parts
        too_few = comparable.sum() < min(seen.sum(), 3 if self.label == TYPICAL else 2)
        if too_few or (needed is not None and not comparable[needed].all()):
            raise DataError(
                f"For {contrast}, the reference is not there on both sides. Name parts that "
                "are, or fit with " + argument(zeros="censored") + "."
            )

    @classmethod
    def _of_loads(cls, table: Table, given: Any) -> "Reference":
        column = column_for_rows(table, given, _USAGE)
        loads = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        if (bad := ~((loads > 0) & np.isfinite(loads))).any():
            raise DataError(
                "A total load must be a positive number, and is not in "
                f"{rows_named(table.rows, bad)}. Correct those rows, or fit without them."
            )
        are_counts = table.kind == "counts" and not (loads % 1).any()
        if isinstance(given, str) and are_counts and (loads < table.values.sum(1)).mean() > 0.5:
            warn(
                f"The column {given!r} was taken for total loads, but may be a part's counts. "
                "If it is a spike-in, that reverses its meaning: fit it as one of the parts.",
                DataWarning,
            )
        label = "the total loads" + ("" if column.name is None else f" in {column.name!r}")
        return cls(label, log_loads=np.log(loads))


@dataclass(frozen=True)
class Loads:
    """What total loads add to a contrast.

    Attributes
    ----------
    of_parts, change, influence
        Weights on the parts, the change in their weighted mean log amount, and each row's influence
        on that change.
    plain_changes, plain_influence
        The same for each part by itself.
    """

    of_parts: np.ndarray
    change: float
    influence: np.ndarray
    plain_changes: np.ndarray
    plain_influence: np.ndarray


def through_loads(
    table: Table, log_loads: np.ndarray, design: np.ndarray, contrast: np.ndarray, kept: np.ndarray
) -> Loads:
    """The model gives each ``kept`` part's change against a mean of them, and least squares gives
    that mean's own. The weights go to steady parts, for which a change in the mean and one in the
    mean log agree."""
    counted = table.values.any(1)
    inverse = np.linalg.pinv(design * counted[:, None])
    logs = np.log(rough_proportions(table)[:, kept]) + log_loads[:, None]
    residuals = (logs - design @ (inverse @ logs)) * counted[:, None]
    occurrences = (table.values[:, kept] > 0).sum(0)
    weights = (occurrences == occurrences.max()) / ((residuals**2).sum(0) + 1e-12)
    weights /= weights.sum()
    of_rows = contrast @ inverse
    changes = of_rows @ logs
    influence = of_rows[:, None] * residuals
    return Loads(weights, float(changes @ weights), influence @ weights, changes, influence)
