"""Cells such as 9999, which mostly stand for a value that was not measured."""

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataWarning, warn
from pymc_simplex.tables.columns.choice import Choice

_CODES = 10.0 ** np.arange(3, 10) - 1
_APART = 5.0  # A code is at least this many times its column's largest other value.
_LEAST_OTHERS = 4


def warn_of_codes(choice: Choice) -> None:
    amounts = choice.amounts.select(choice.named)
    factors = np.array([choice.factors.get(name, 1.0) for name in amounts.names])
    for cells, sign, use in ((amounts.values, 1, "an amount"), (amounts.below, -1, "a limit")):
        largest = np.fmax.reduce(cells, axis=0, initial=0)
        with np.errstate(all="ignore"):
            codes = (largest / factors).round(6)
        found: dict[int, list[str]] = {}
        for j in np.flatnonzero(np.isin(codes, _CODES)):
            is_code = cells[:, j] == largest[j]
            others = amounts.values[(amounts.values[:, j] > 0) & ~is_code, j]
            # Among many columns of counts, one 999 is a matter of chance.
            is_plain = sign < 0 or is_code.sum() > 1 or codes[j] > _CODES[0]
            if is_plain and len(others) >= _LEAST_OTHERS and largest[j] > _APART * others.max():
                found.setdefault(sign * int(codes[j]), []).append(amounts.names[j])
        for code, names in found.items():
            warn(
                f"The value {code} in {quoted(names, 5)} is far from the others there, and was "
                f"used as {use}. If it means not measured, pass " + argument(missing=[code]) + ".",
                DataWarning,
            )
