"""Whatever the user passes as data, as a DataFrame with unique row and column labels."""

import contextlib
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import Message, Remedy, argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading import features
from pymc_simplex.reading.facts import Facts, facts_of
from pymc_simplex.reading.formats.sizes import MAX_ROWS
from pymc_simplex.reading.text.names import default_names, unique_labels
from pymc_simplex.reading.text.ranges import find_ranges
from pymc_simplex.reading.text.spelling import read_number
from pymc_simplex.reading.transposing import transposed


@dataclass(frozen=True)
class Metadata:
    """A further table, with its rows in the order of the data's. It holds no parts.

    ``origin`` names it in a message, and ``samples`` are the labels by which it was joined.
    """

    frame: pd.DataFrame
    origin: str
    samples: pd.Index


@dataclass(frozen=True)
class Source:
    """A table with a row for each sample, and how it came.

    Attributes
    ----------
    labels
        The rows' labels as they were given, before repeated ones were numbered.
    is_array
        Whether it was an array, in which every column is meant as a part.
    path
        The file that it was read from.
    direction, may_be_sideways
        What shows that the rows are the samples, and what suggests that they are not.
    is_turned
        Whether it was transposed on the way.
    notes
        The choices that were made on good evidence.
    """

    frame: pd.DataFrame
    labels: pd.Index
    is_array: bool = False
    facts: Facts = field(default_factory=Facts)
    path: str | None = None
    metadata: tuple[Metadata, ...] = ()
    direction: str = ""
    may_be_sideways: str = ""
    is_turned: bool = False
    notes: tuple[str, ...] = ()

    @property
    def all_columns(self) -> list[str]:
        frames = self.frame, *(each.frame for each in self.metadata)
        return list(dict.fromkeys(name for each in frames for name in each.columns))

    @property
    def is_cut_out(self) -> bool:
        """Whether the user chose its columns, which a file's writer did not."""
        return self.frame.shape[1] != self.facts.file_width and self.path is None

    @property
    def inspect_call(self) -> Message:
        data = "data" if self.path is None else repr(self.path)
        return Message(Remedy({}, ("pms.inspect", data)))

    def take(self, rows: np.ndarray) -> "Source":
        metadata = tuple(
            replace(x, frame=x.frame[rows], samples=x.samples[rows]) for x in self.metadata
        )
        return replace(self, frame=self.frame[rows], labels=self.labels[rows], metadata=metadata)


def _check_rows(count: int) -> None:
    if count == 0:  # Only a transposed table can have none by now.
        raise DataError(
            "The parts are in rows, but no column holds a sample's numbers. Check that this is the "
            "table of amounts. A table of lineages is passed as " + argument(metadata=...) + "."
        )
    if count > MAX_ROWS:
        raise DataError(
            f"The table has {count:,} rows, and at most {MAX_ROWS:,} can be fitted. Pass a "
            f"sample of them, such as table.sample({MAX_ROWS})."
        )


def open_source(
    data: Any, transpose: bool, named: Collection[object], wants_rank: bool, notes: list[str]
) -> Source:
    """A table that plainly has its parts in rows is transposed unasked, unless the call has
    ``named`` one of its columns."""
    path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    frame, is_array = _as_frame(data)
    facts = facts_of(frame)
    frame = _without_attrs(frame)
    _check_not_empty(frame)
    direction = _stated_direction(frame, facts, transpose, is_array)
    may_be_sideways = ""
    recorded = []
    if not direction and frame.columns.is_unique and not _names_a_column(named, frame):
        by_numbers = features.parts_in_rows(frame)
        is_whole_file = path is not None or facts.file_width == frame.shape[1]
        direction = (
            features.features_in_rows(frame, wants_rank) or (is_whole_file and by_numbers) or ""
        )
        if transpose := bool(direction):
            recorded.append(
                f"Took the table's columns for samples and its rows for parts, since {direction}."
            )
        elif heading := features.heading_of_parts(frame):
            may_be_sideways = f"each {heading!r} may be a part"
        may_be_sideways = "" if transpose else by_numbers or may_be_sideways
    if transpose:
        frame, facts = (frame.T, facts) if is_array else transposed(frame, facts)
    _check_rows(len(frame))
    # Features may be numbered from zero, like the columns of an array that has no names.
    frame.columns = _column_names(frame.columns.map(str) if facts.parts else frame.columns)
    if not is_array:
        facts = features.facts_in_names(frame) | facts
    if features.is_mothur_shared(frame.columns[:4]):
        frame.index = pd.Index(frame.iloc[:, 1].tolist())
    labels, frame.index = frame.index, _row_labels(frame.index, notes)
    return Source(
        frame,
        labels,
        is_array,
        facts,
        path,
        (),
        direction,
        may_be_sideways,
        transpose,
        tuple(recorded),
    )


def _stated_direction(frame: pd.DataFrame, facts: Facts, transpose: bool, is_array: bool) -> str:
    if transpose or facts.is_turned:
        return "it was transposed as asked"
    if is_array:
        return "an array has a row for each sample"
    knows_parts = not set(facts.parts).isdisjoint(map(str, frame.columns))
    return "its format states the parts" if knows_parts else ""


def without_codes(source: Source, codes: Sequence[Any]) -> Source:
    return replace(source, frame=emptied(source.frame, codes)) if codes else source


def emptied(frame: pd.DataFrame, codes: Sequence[Any]) -> pd.DataFrame:
    """With NaN for the cells that hold one of these codes, as a number or as its text."""
    numbers = [x.value(".") for x in map(read_number, map(str, codes)) if x and not x.below]
    texts = [f"{number:.15g}" for number in numbers]
    is_coded = frame.isin([*codes, *numbers, *texts]).to_numpy()
    frame = frame.copy(deep=False)
    for j in np.flatnonzero(is_coded.any(0)):
        frame.isetitem(j, frame.iloc[:, j].mask(is_coded[:, j]))
    return frame


def as_table(data: Any, name: str, max_rows: int = MAX_ROWS) -> pd.DataFrame:
    """A table that must have named columns. It is never transposed."""
    try:
        frame, is_array = _as_frame(data, max_rows)
    except DataError:
        if isinstance(data, str | os.PathLike):
            raise
        is_array = True
    if is_array:
        raise DataError(
            f"{name} must be a DataFrame or a file's path, not a {type(data).__name__}."
        )
    if len(frame) == 0:
        raise DataError(f"{name} has no rows. Check the file, or the filter that made it.")
    frame = _without_attrs(frame)
    frame.columns = _column_names(frame.columns)
    return frame


def _without_attrs(frame: pd.DataFrame) -> pd.DataFrame:
    """A view whose labels may be changed, and whose attrs pandas need not copy at each step."""
    frame = frame.copy(deep=False)
    frame.attrs = {}
    return frame


def _names_a_column(named: Collection[object], frame: pd.DataFrame) -> bool:
    columns = [str(name) for name in frame.columns]
    for name in [name for name in named if isinstance(name, str)][:5]:
        with contextlib.suppress(DataError):
            return bool(find_ranges(name, columns, "parts"))
    return False


def _check_not_empty(frame: pd.DataFrame) -> None:
    if 0 in frame.shape:
        raise DataError(
            f"The table has no {'rows' if len(frame) == 0 else 'columns'}. "
            "Check the file, or the filter that made the table."
        )


def _as_frame(data: Any, max_rows: int = MAX_ROWS) -> tuple[pd.DataFrame, bool]:
    if isinstance(data, str | os.PathLike):
        # The readers take a twentieth of a small fit's time to import, so only a file pays it.
        from pymc_simplex.reading.formats.files import Options
        from pymc_simplex.reading.read_table import read_for_use

        return read_for_use(data, Options(max_rows=max_rows)), False
    if isinstance(data, pd.DataFrame):
        return data, False
    if hasattr(data, "obs") and hasattr(data, "var"):
        raise DataError(
            "This is an AnnData. Count its cells by sample and type with pms.tabulate, or pass "
            "data.to_df() if its matrix holds the parts."
        )
    expected = "Pass a DataFrame, a file's path, or an array with a row for each sample."
    try:
        if isinstance(data, dict):
            return pd.DataFrame(data), False
        if hasattr(data, "to_pandas") and getattr(data, "ndim", 2) == 2:
            return pd.DataFrame(data.to_pandas()), False
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise DataError(f"The data are not rows of one length. {expected}") from error
    if array.ndim == 1 and len(array) and (array.dtype.names or isinstance(array[0], dict)):
        return pd.DataFrame(data), False
    if array.ndim != 2 and array.size:
        what = f"have shape {array.shape}" if array.ndim else f"are a {type(data).__name__}"
        raise DataError(f"The data {what}, not (rows, parts). {expected}")
    return pd.DataFrame(array if array.ndim == 2 else None, copy=False), True


def _flat(labels: pd.Index) -> list[str]:
    return [", ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in labels.tolist()]


def _column_names(columns: pd.Index) -> pd.Index:
    if columns.dtype.kind == "i" and columns.equals(pd.RangeIndex(len(columns))):
        return pd.Index(default_names(len(columns)), dtype=object)
    names = pd.Index(_flat(columns), dtype=object)
    if not names.is_unique:
        raise DataError(
            f"More than one column is called {quoted(names[names.duplicated()].unique())}. "
            "Give each its own name."
        )
    return names


def _row_labels(index: pd.Index, notes: list[str]) -> pd.Index:
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    plain = not isinstance(index, pd.MultiIndex) and not index.hasnans
    if not (plain and (index.dtype.kind in "iufM" or index.inferred_type == "string")):
        index = pd.Index(_flat(index), name=index.name)
    if not index.is_unique:
        notes.append("Some rows share a label, so the later ones were numbered, as in 'a (2)'.")
        index = pd.Index(unique_labels(_flat(index)), name=index.name)
    return index
