"""Rows that look wrong: copies, sums of other rows, and those with an odd total."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from pymc_simplex._common.wording import counted, listing, quoted, row_name, rows_named
from pymc_simplex.errors import DataWarning, warn
from pymc_simplex.reading.source import Source
from pymc_simplex.reading.text.names import role_of
from pymc_simplex.reading.totals import odd_totals, summary_rows

# Small counts tie by chance. So the ties within names must be this many times as common as those
# between names, and that must be this unlikely if ties fall on any pair of rows.
_EXCESS = 20
_LEVEL = 0.02


def warn_of_copies(values: np.ndarray, source: Source, others: pd.DataFrame) -> None:
    """Of rows that repeat in both name and values, as a join or a paste leaves them.

    ``others`` are the columns that are not parts. A row with one part or none is no evidence.
    """
    used = (values > 0).sum(1) > 1
    keys = np.einsum("ij,j->i", values, np.random.default_rng(0).random(values.shape[1]))
    rows = pd.DataFrame({"values": keys[used]})
    n_tied = _pairs(rows)
    for names, is_known in _names(source, others) if n_tied else ():
        rows["name"] = names.to_numpy()[used]
        named = rows.dropna()
        n_copies, n_namesakes = _pairs(named), _pairs(named[["name"]])
        if not n_copies or not (is_known or n_copies == n_namesakes):
            continue
        share = n_namesakes / math.comb(len(rows), 2)
        is_excess = n_copies * (1 - share) > _EXCESS * (n_tied - n_copies) * share
        if is_excess and special.betainc(n_copies, n_tied - n_copies + 1, share) < _LEVEL:
            copies = named["name"][named.duplicated()]
            warn(
                f"{counted(len(copies), 'row')} of {len(values):,} repeat an earlier row in both "
                f"name and values: {quoted(copies.unique(), 6)}. Each was used as a further "
                "observation, which makes intervals too narrow. If they are copies, keep one of "
                "each.",
                DataWarning,
            )
            return


def _pairs(rows: pd.DataFrame) -> int:
    """How many pairs of rows are equal."""
    sizes = rows.groupby(list(rows), sort=False).size().to_numpy()
    return int(sizes @ (sizes - 1) // 2)


def _names(source: Source, others: pd.DataFrame) -> Iterator[tuple[pd.Series, bool]]:
    """What may name the rows, and whether it surely does. Any other column of text names them if
    it never repeats but with the values."""
    labels = pd.Series(list(map(str, source.labels)))
    yield labels.str.replace(r" \(\d+\)$", "", regex=True), True  # As ``unique_labels`` marks them.
    for name, column in others.items():
        is_known = (
            role_of(str(name)) == "an ID" or source.facts.labels.get(str(name)) == "the sample"
        )
        if is_known or column.dtype.kind == "O":
            yield column.map(str, na_action="ignore"), is_known


def warn_of_odd_rows(values: np.ndarray, hidden: np.ndarray, rows: pd.Index) -> None:
    """``hidden`` marks the rows that have a cell below a limit."""
    _warn_of_odd_totals(values, hidden, rows)
    _warn_of_summary_rows(values, rows)


def _warn_of_summary_rows(values: np.ndarray, rows: pd.Index) -> None:
    if (sums := summary_rows(values)).any():
        warn(
            f"The parts of {rows_named(rows, sums)} are the sums of other rows. "
            "They were used as observations; if they are totals, remove them.",
            DataWarning,
        )


def _warn_of_odd_totals(values: np.ndarray, hidden: np.ndarray, rows: pd.Index) -> None:
    totals = values.sum(1)
    known = np.flatnonzero((totals > 0) & ~hidden)
    odd = known[odd_totals(totals[known])]
    if len(odd):
        named = listing((f"{row_name(rows, i)} has {totals[i]:.6g}" for i in odd[:10]), 10)
        warn(
            f"Most rows add up to {np.median(totals[known]):.6g}, but {counted(len(odd), 'row')} "
            f"cannot be rounded to that: {named}{', ...' if len(odd) > 10 else ''}. They were "
            "used as they are; check them for a typing error, a missing part or another "
            "unit.",
            DataWarning,
        )
