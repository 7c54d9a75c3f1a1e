"""Joining a second table: covariates by sample, or lineages by taxon."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading import features
from pymc_simplex.reading.facts import Facts, facts_of
from pymc_simplex.reading.profilers import HUMANN_SUFFIX
from pymc_simplex.reading.source import Metadata, Source, as_table, emptied
from pymc_simplex.reading.text.lineages import lineage_column, lineages_in, rank_columns
from pymc_simplex.reading.text.names import role_of, words_of
from pymc_simplex.reading.text.spelling import trimmed

_SEARCHED_COLUMNS = 100


@dataclass(frozen=True)
class _Key:
    """A column or an index that may name the samples. An index has no ``column``."""

    column: str | None
    name: str
    labels: pd.Index
    is_plausible: bool

    def __str__(self) -> str:
        return "the row labels" if self.column is None else f"the column {self.column!r}"


@dataclass(frozen=True)
class Given:
    """A table of metadata, and what a message calls it."""

    frame: pd.DataFrame
    origin: str


def read_metadata(metadata: Any, codes: Sequence[Any] = ()) -> list[Given]:
    """Each of the tables, with text for the names of its columns, and its ``codes`` empty."""
    if metadata is None:
        return []
    tables = []
    for each in metadata if isinstance(metadata, list | tuple) else [metadata]:
        path = os.fspath(each) if isinstance(each, str | os.PathLike) else None
        path = facts_of(each).path if isinstance(each, pd.DataFrame) else path
        frame = as_table(each.to_frame() if isinstance(each, pd.Series) else each, "metadata")
        frame = frame.reset_index() if frame.index.nlevels > 1 else frame
        origin = f"the metadata {Path(path).name!r}" if path else "the metadata"
        tables.append(Given(emptied(frame, codes) if codes else frame, origin))
    return tables


def with_lineages(source: Source, tables: list[Given]) -> tuple[Source, list[Given]]:
    """Take in the tables that describe the source's taxa, and return the others."""
    others = []
    numeric = [name for name, dtype in source.frame.dtypes.items() if dtype.kind in "iuf"]
    taxa = source.facts.parts or features.as_parts(numeric)
    for given in tables:
        table = given.frame
        has_lineages = lineage_column(table) is not None or rank_columns(table.columns)
        labels = _as_text(features.row_labels(table))
        if not has_lineages or not labels.isin(taxa).any():
            others.append(given)
            continue
        texts = dict(zip(labels, lineages_in(table) or [""] * len(table), strict=True))
        if repeated := list(labels[labels.duplicated()].unique()):
            raise DataError(f"The table of lineages lists {quoted(repeated)} twice. Keep one row.")
        lacking = [n for n in taxa if n not in texts and n in source.frame and not role_of(n)]
        if lacking:
            raise DataError(
                f"The table of lineages lacks {counted(len(lacking), 'column')} of the data: "
                f"{quoted(lacking)}. Add a row for each taxon, with no lineage if it has none, "
                "and move covariates to the samples' metadata."
            )
        lineages = {name: texts[name] for name in source.frame.columns if name in texts}
        source = replace(source, facts=source.facts | Facts(list(lineages), lineages=lineages))
    return source, others


def with_covariates(
    source: Source, tables: list[Given], notes: list[str], join: str | None, are_new: bool
) -> Source:
    """Join each table to the rows, by sample. Unless the join is inner, both sides must list the
    same samples, except that the metadata of new rows may list others too."""
    for given in tables:
        table = given.frame
        own, other = _keys_to_join(source, table)
        if join == "inner":
            notes += [f"Left out {each}" for each in _unpartnered(own, other)]
            kept = own.labels.isin(other.labels)
            source = source.take(kept)
            own = replace(own, labels=own.labels[kept])
        if are_new or join == "inner":
            used = other.labels.isin(own.labels)
            table = table[used]
            other = replace(other, labels=other.labels[used])
        _check_partners(own, other)
        joined = table.iloc[other.labels.get_indexer(own.labels)].set_axis(source.frame.index)
        if other.column is None and other.name and other.name not in joined:
            joined[other.name] = table.index[other.labels.get_indexer(own.labels)]
        labels = {} if own.column is None else {own.column: "the sample"}
        source = replace(
            source,
            metadata=(*source.metadata, Metadata(joined, given.origin, own.labels)),
            facts=source.facts | Facts(labels=labels),
            direction=source.direction or "the metadata lists them",
            notes=(*source.notes, f"Joined {other} of the metadata to {own} of the data."),
        )
    return source


def column_of(source: Source, name: str) -> pd.Series:
    """A column of the data or of the metadata. Where several have it, they must agree."""
    frames = source.frame, *(each.frame for each in source.metadata)
    first, *others = (table[name] for table in frames if name in table)
    for other in others:
        differs = _as_text(first) != _as_text(other)
        if differs.any():
            i = int(np.argmax(differs))
            raise DataError(
                f"The data and the metadata both have a column {name!r}, and they differ: row "
                f"{i + 1} has '{first.iloc[i]}' and '{other.iloc[i]}'. Remove or rename one."
            )
    return first


def _as_text(labels: Any) -> pd.Index:
    """Labels as they were written, so that 7, 7.0 and "7" are one sample."""
    cells = pd.Series(labels).astype(object).tolist()
    whole = (int(c) if isinstance(c, float) and c.is_integer() else c for c in cells)
    texts = ("" if cell is None or cell is pd.NA else trimmed(str(cell)) for cell in whole)
    # HUMAnN adds a word to each sample's name.
    return pd.Index([HUMANN_SUFFIX.sub("", text) for text in texts], dtype=object)


def _keys(frame: pd.DataFrame, index: pd.Index, shared: set[str]) -> Iterator[_Key]:
    is_numbered = index.dtype.kind == "i" and index.name is None
    if not (is_numbered and index.equals(pd.RangeIndex(len(index)))):
        yield _Key(None, str(index.name or ""), _as_text(index), not is_numbered)
    searched = 0
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        if j >= _SEARCHED_COLUMNS and dtype.kind in "iuf" and name not in shared:
            continue
        is_id = role_of(name) in ("an ID", "an index")
        if is_id or dtype.kind in "OUM" or (dtype.kind in "iu" and (j == 0 or name in shared)):
            # A first column of numbers may be a part, and a row number says nothing of a sample.
            plausible = role_of(name) != "an index" or dtype.kind not in "iuf"
            plausible &= is_id or dtype.kind not in "iu" or name in shared
            yield _Key(name, name, _as_text(frame[name]), plausible)
            if (searched := searched + 1) == _SEARCHED_COLUMNS:
                return


def _keys_to_join(source: Source, table: pd.DataFrame) -> tuple[_Key, _Key]:
    """The pair of keys that share the most labels."""
    frame = source.frame
    shared = {*frame.columns, source.labels.name} & {*table.columns, table.index.name} - {None}
    own = [] if source.is_array else list(_keys(frame, source.labels, shared))
    others = list(_keys(table, table.index, shared))
    # Row numbers match by accident, so they serve only a table that has nothing better.
    if any(key.is_plausible and (key.column is None or role_of(key.name)) for key in own):
        own = [key for key in own if key.is_plausible]
    distinct = {id(key): set(key.labels) - {"", "nan"} for key in (*own, *others)}

    def score(pair: tuple[_Key, _Key]) -> tuple[bool, int, bool]:
        a, b = pair
        n_common = len(distinct[id(a)] & distinct[id(b)])
        return b.is_plausible and n_common > 0, n_common, words_of(a.name) == words_of(b.name)

    # A covariate such as the site is shared too, but names few of the metadata's rows.
    pairs = [(a, b) for a in own for b in others if 2 * len(distinct[id(b)]) > len(table)]
    pairs = [(a, b) for a, b in pairs if distinct[id(a)] & distinct[id(b)]]
    if not pairs:
        raise _no_key(source, own, others)
    best = max(map(score, pairs))
    (a, b), *rivals = (pair for pair in pairs if score(pair) == best)
    for c, d in rivals if b.labels.is_unique else ():
        if d.labels.is_unique and any(
            b.labels.get_indexer(a.labels) != d.labels.get_indexer(c.labels)
        ):
            raise DataError(
                f"The metadata could be joined by {b} to {a} of the data, or by {d} to {c}. Give "
                "the column of samples the same name in both tables, and the others different ones."
            )
    return a, b


def _no_key(source: Source, own: list[_Key], others: list[_Key]) -> DataError:
    if any(2 * key.labels.isin(source.frame.columns).sum() > len(key.labels) for key in others):
        return DataError(
            "The metadata's samples are the names of the data's columns. Pass "
            + argument(transpose=True)
            + "."
        )
    for keys, table in ((own, "data"), (others, "metadata")):
        if not keys:
            return DataError(
                f"Nothing names the samples in the {table}, and rows are never matched by their "
                "order. Give both tables a column called 'sample', or the samples as their index."
            )
    a, b = (
        next((k for k in keys if role_of(k.name) == "an ID"), keys[0]) for keys in (own, others)
    )
    return DataError(
        f"The data and the metadata have no sample in common. In the data, {a} holds "
        f"{quoted(a.labels, 4)}; in the metadata, {b} holds {quoted(b.labels, 4)}. Name the "
        f"samples alike in both.{_spelling_hint(a.labels, b.labels)}"
    )


def _check_partners(own: _Key, other: _Key) -> None:
    if not other.labels.is_unique:
        repeated = other.labels[other.labels.duplicated()].unique()
        raise DataError(
            f"The metadata has more than one row for {quoted(repeated)}, in {other}. "
            "Keep one row for each sample."
        )
    if lists := _unpartnered(own, other):
        alone = own.labels.difference(other.labels), other.labels.difference(own.labels)
        raise DataError(
            f"Some samples have no partner, when {other} of the metadata is joined to {own} of the "
            f"data. {' '.join(lists)} Correct their names, or keep only the samples in both with "
            + argument(join="inner")
            + f".{_spelling_hint(*alone)}"
        )


def _unpartnered(own: _Key, other: _Key) -> list[str]:
    alone = {
        "the data but not in the metadata": own.labels.difference(other.labels, sort=False),
        "the metadata but not in the data": other.labels.difference(own.labels, sort=False),
    }
    return [
        f"{counted(len(labels), 'sample')} in {where}: {quoted(labels)}."
        for where, labels in alone.items()
        if len(labels)
    ]


def _spelling_hint(own: pd.Index, others: pd.Index) -> str:
    """R and spreadsheets change names: S-1 becomes S.1, 7 becomes X7, and 007 becomes 7."""

    def simplified(label: str) -> str:
        return re.sub(r"^x(?=\d)|(?<!\d)0+(?=\d)|[\W_]", "", label.casefold())

    spelt = {simplified(label): label for label in others}
    alike = next(((x, spelt[simplified(x)]) for x in own if simplified(x) in spelt), None)
    return f" Is {alike[0]!r} the same as {alike[1]!r}?" if alike else ""
