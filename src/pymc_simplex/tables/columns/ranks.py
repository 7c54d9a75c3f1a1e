"""Summing taxa to a rank, and telling when a table lists clades inside one another.

A clade is a taxon with all that lie below it, its members: a family with its genera, say.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, quoted, short
from pymc_simplex.errors import DataError
from pymc_simplex.reading.facts import Facts
from pymc_simplex.reading.source import Source
from pymc_simplex.reading.sums import Sums
from pymc_simplex.reading.text.amounts import Amounts, check_amounts, read_amounts
from pymc_simplex.reading.text.lineages import (
    RANKS,
    UNASSIGNED,
    USUAL_RANKS,
    Lineage,
    is_unassigned,
    parse,
)
from pymc_simplex.reading.totals import last_digit

# Printed percentages of a clade and of its members differ by rounding, and seldom by more.
_TOLERANCE = 0.01


def sum_to_rank(source: Source, rank: Any, notes: list[str]) -> Source:
    """The table with a column for each taxon of this rank, and one for all that have none."""
    frame, texts = source.frame, source.facts.lineages
    names = [name for name in frame.columns if name in texts]
    if not names:
        raise DataError(
            argument(rank=rank)
            + " needs each taxon's lineage, and the table has none. Name the taxa like "
            "'k__Bacteria;p__Firmicutes', or give a table of their lineages as "
            + argument(metadata=...)
            + ". If the taxa are in rows, beside a taxonomy column, pass "
            + argument(transpose=True)
            + "."
        )
    lineages = _parsed(names, texts)
    paths = _paths(lineages, rank, notes)
    amounts = read_amounts(frame, names)
    check_amounts(amounts, frame)
    taxa = _taxon_names(list(dict.fromkeys(filter(None, paths))))
    place = {path: k for k, path in enumerate(taxa)}
    groups = np.array([place.get(path, len(taxa)) for path in paths])
    parents = _nesting(amounts, lineages)
    if parents is not None:
        groups = _without_repeats(amounts, parents, groups, len(taxa))
    sums = Sums.of_columns(amounts, groups, len(taxa) + 1)
    is_needed = bool(np.nansum(sums.values[:, -1]) > 0 or sums.hidden[:, -1].any())
    parts = [*taxa.values(), *[UNASSIGNED] * is_needed]
    summed = sums.to_frame(frame.index, parts)

    others = frame[[name for name in frame.columns if name not in texts]]
    if clashes := [name for name in others.columns if name in summed.columns]:
        raise DataError(f"A taxon has the name of the column {quoted(clashes)}. Rename the column.")
    notes.append(_report(rank, len(names), len(taxa), sums.values, groups, is_needed))
    labels = dict.fromkeys(others.columns, "not a taxon")
    return replace(source, frame=pd.concat([summed, others], axis=1), facts=Facts(parts, labels))


def check_not_nested(source: Source, amounts: Amounts, chosen: Sequence[str]) -> None:
    """Refuse parts that contain one another, which would be counted twice."""
    texts = source.facts.lineages
    names = [name for name in chosen if name in texts]
    if len(names) < 2 or len({texts[name] for name in names}) < len(names):
        return
    every = [name for name in source.frame.columns if name in texts]
    lineages = _parsed(every, texts)
    if not set(every) <= set(amounts.names):
        amounts = read_amounts(source.frame, every)
    parents = _nesting(amounts, lineages, every)
    if parents is None:
        return
    taken = set(names)
    for j, name in enumerate(every):
        above = parents[j]
        while above >= 0 and every[above] not in taken:
            above = parents[above]
        if name in taken and above >= 0:
            ranks = _ranks_of(lineages)
            usual = [rank for rank in ranks if rank != "strain"]
            deepest = usual[-1] if usual else max(map(len, lineages))
            raise DataError(
                f"The table lists clades inside one another, such as {short(name)} inside "
                f"{short(every[above])}, so their amounts would be counted twice. Choose one "
                "level, as with " + argument(rank=deepest) + f".{_choices(lineages)}"
            )


def _parsed(names: Sequence[str], texts: Mapping[str, str]) -> list[Lineage]:
    distinct = {text: parse(text) for text in {texts[name] for name in names}}
    return [distinct[texts[name]] for name in names]


def _stated_ranks(lineages: Sequence[Lineage]) -> set[str]:
    return {rank for lineage in set(lineages) for rank, _ in lineage if rank}


def _ranks_of(lineages: Sequence[Lineage]) -> list[str]:
    if stated := _stated_ranks(lineages):
        return [rank for rank in RANKS if rank in stated]
    depth = max(map(len, lineages))
    return list(USUAL_RANKS[:depth]) if depth <= len(USUAL_RANKS) else []


def _choices(lineages: Sequence[Lineage]) -> str:
    ranks, levels = _ranks_of(lineages), f"a level from 1 to {max(map(len, lineages))}"
    return f" The ranks are {quoted(ranks)}, or {levels}." if ranks else f" The rank is {levels}."


def _paths(lineages: Sequence[Lineage], rank: Any, notes: list[str]) -> list[tuple[str, ...]]:
    """Each lineage's names down to the rank; empty where it has no name there."""
    ranks, level = _ranks_of(lineages), None
    wanted = rank.strip().lower() if isinstance(rank, str) else None
    if wanted in ("domain", "kingdom") and wanted not in ranks:
        wanted = "domain" if wanted == "kingdom" else "kingdom"
    if isinstance(rank, int | np.integer) and not isinstance(rank, bool) and rank >= 1:
        level = int(rank)
    elif wanted not in ranks:
        raise DataError(
            argument(rank=rank) + f" is not among the lineages' ranks.{_choices(lineages)}"
        )
    elif not _stated_ranks(lineages):
        level = ranks.index(wanted) + 1
        notes.append(
            f"The lineages do not name their ranks, so level {level} was taken for the {wanted}. "
            "If it is another, give that level's number as the rank."
        )

    def path(lineage: Lineage) -> tuple[str, ...]:
        depth = level or next((i + 1 for i, (r, _) in enumerate(lineage) if r == wanted), 0)
        if not 0 < depth <= len(lineage) or is_unassigned(lineage[depth - 1][1]):
            return ()
        *above, name = (name for _, name in lineage[:depth])
        # The database Greengenes names a species without its genus.
        if depth > 1 and lineage[depth - 2][0] == "genus" and name.islower() and above[-1]:
            name = f"{above[-1]} {name}"
        return (*above, name)

    paths = {lineage: path(lineage) for lineage in set(lineages)}
    if not any(paths.values()):
        raise DataError("No taxon is assigned at " + argument(rank=rank) + f".{_choices(lineages)}")
    return [paths[lineage] for lineage in lineages]


def _taxon_names(paths: list[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Each taxon's own name, after as many of its ancestors as tell it from a namesake."""
    names = {path: path[-1] for path in paths}
    for depth in range(2, max(map(len, paths)) + 1):
        uses = Counter(names.values())
        names |= {p: ";".join(p[-depth:]) for p, name in names.items() if uses[name] > 1}
    return names


def _nesting(
    amounts: Amounts, lineages: Sequence[Lineage], names: Sequence[str] | None = None
) -> np.ndarray | None:
    """Each clade's nearest listed ancestor, or -1; None if the table is not nested.

    A short lineage may also be a feature that could not be assigned further. The amounts tell the
    two apart: a clade holds at least as much as its members, and most hold just as much.
    """
    place = {lineage: j for j, lineage in enumerate(lineages)}
    if len(place) < len(lineages):
        return None
    parents = np.array(
        [
            next((place[own[:n]] for n in range(len(own) - 1, -1, -1) if own[:n] in place), -1)
            for own in lineages
        ]
    )
    clades = np.unique(parents[parents >= 0])
    if len(clades) == 0:
        return None
    values = (amounts if names is None else amounts.select(names)).values
    own, members = values[:, clades], _members(values, parents)[:, clades]
    slack = _TOLERANCE * own + _rounding(values, parents)[clades]
    # An empty cell contradicts nothing, and a clade that was never seen proves nothing.
    covers = ~(members > own + slack).any(0)
    equals = ~(np.abs(members - own) > slack).any(0) & (own > 0).any(0)
    top = min(map(len, lineages))
    is_tree = all(p >= 0 or len(own) == top for p, own in zip(parents, lineages, strict=True))
    n_seen = max(int((own > 0).any(0).sum()), 1)
    is_nested = 2 * equals.sum() >= n_seen or (is_tree and n_seen >= 3 and covers.mean() >= 0.9)
    return parents if is_nested else None


def _members(values: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """For each column, the sum of those whose parent it is."""
    inside = np.flatnonzero(parents >= 0)
    links = sparse.csr_array((np.ones(len(inside)), (parents[inside], inside)), (len(parents),) * 2)
    return (links @ values.T).T


def _rounding(values: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """How far rounding may part each clade from the sum of its members. Counts are exact."""
    digit, n_members = last_digit(values), np.bincount(parents + 1, minlength=len(parents) + 1)[1:]
    return (0 if digit == 1 else digit) * (n_members + 1) / 2


def _without_repeats(
    amounts: Amounts, parents: np.ndarray, groups: np.ndarray, unassigned: int
) -> np.ndarray:
    """The groups, with -1 for a clade that its ancestor has counted.

    A clade above the rank keeps in ``amounts`` only what its members leave unexplained.
    """
    groups, is_counted = groups.copy(), np.zeros(len(groups), bool)
    for j in range(len(groups)):
        above = parents[j]
        while above >= 0 and groups[above] == unassigned:
            above = parents[above]
        is_counted[j] = above >= 0
    values = amounts.values
    left = values - _members(values, parents)
    left[left <= _rounding(values, parents) + 1e-12 * values] = 0
    is_above = (groups == unassigned) & np.isin(np.arange(len(groups)), parents)
    values[:, is_above] = left[:, is_above]
    groups[is_counted] = -1
    return groups


def _report(
    rank: Any, n_columns: int, n_taxa: int, sums: np.ndarray, groups: np.ndarray, pooled: bool
) -> str:
    level = rank if isinstance(rank, str) else f"level {rank}"
    report = f"Summed {counted(n_columns, 'feature')} to {n_taxa:,} at the rank of {level}."
    if not pooled:
        return report
    totals = np.nansum(sums, axis=1)
    shares = np.nan_to_num(sums[totals > 0, -1]) / totals[totals > 0]
    return (
        f"{report} What {int((groups == n_taxa).sum()):,} of them hold has no name at that rank, "
        f"and was pooled as {UNASSIGNED!r}: {shares.mean():.1%} of a row on average, and at most "
        f"{shares.max():.1%}."
    )
