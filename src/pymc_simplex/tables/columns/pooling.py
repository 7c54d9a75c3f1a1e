"""Pooling the rare or the small parts into the rest."""

from dataclasses import replace
from itertools import compress
from numbers import Real

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.text.lineages import UNASSIGNED
from pymc_simplex.tables.columns.choice import REST, Choice


def keep_prevalent(choice: Choice, least: float, notes: list[str]) -> Choice:
    """Keep the parts that were found in at least this share of the rows, and pool the others."""
    if isinstance(least, bool) or not isinstance(least, Real) or not 0 <= least <= 1:
        raise DataError(
            argument(min_prevalence=least) + " must be a share of the rows, such as 0.1."
        )
    names = choice.named
    found = np.concatenate([(each.values > 0).mean(0) for each in choice.amounts.blocks(names)])
    is_kept = found >= least - 1e-12
    if is_kept.all():
        return choice
    is_kept &= np.array(names) != REST  # That column is a pool already, and joins the new one.
    if not is_kept.any():
        raise DataError(
            f"No part was found in {least:.0%} of the rows: the commonest is in {found.max():.0%}. "
            "Lower min_prevalence."
        )
    kept = list(compress(names, is_kept))
    pooled = list(compress(names, ~is_kept))
    notes.append(
        f"Kept the {counted(len(kept), 'part')} found in at least {100 * least:g}% of the rows, "
        f"and pooled {counted(len(pooled), 'other')} into {REST!r}: {quoted(pooled)}."
    )
    return replace(choice, named=kept, pooled=[*pooled, *choice.pooled])


def keep_largest(choice: Choice, largest: int, notes: list[str]) -> Choice:
    """Keep the parts with the largest mean share, in their own order, and pool the others."""
    if isinstance(largest, bool) or not isinstance(largest, int | np.integer) or largest < 1:
        raise DataError(argument(largest=largest) + " must be a whole number of parts, 1 or more.")
    names = choice.named
    if largest >= len(names):
        return choice
    shares = choice.mean_shares().to_numpy(copy=True)[: len(names)]
    # These two are pools already, and take no place from a real part.
    shares[[name in (REST, UNASSIGNED) for name in names]] = -1
    is_kept = np.zeros(len(names), bool)
    is_kept[np.argsort(-shares, kind="stable")[:largest]] = True
    kept = list(compress(names, is_kept))
    pooled = [*compress(names, ~is_kept), *choice.pooled]
    notes.append(
        f"Kept the {counted(largest, 'part')} with the largest mean share ({quoted(kept, 30)}), "
        f"and pooled {counted(len(pooled), 'other')} into {REST!r}."
    )
    return replace(choice, named=kept, pooled=pooled)
