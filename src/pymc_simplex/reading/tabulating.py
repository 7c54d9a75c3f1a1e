"""From a long table to a wide one, with a row for each sample."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, quoted, rows_named, short
from pymc_simplex._help.public import public
from pymc_simplex._help.types import OneTable
from pymc_simplex.errors import DataError, DataNotice, DataWarning, warn
from pymc_simplex.reading.facts import Facts, with_facts
from pymc_simplex.reading.features import as_parts
from pymc_simplex.reading.formats.sizes import MAX_LONG_ROWS, check_cells
from pymc_simplex.reading.long import codes_of, is_too_sparse
from pymc_simplex.reading.source import as_table
from pymc_simplex.reading.sums import Sums
from pymc_simplex.reading.text.amounts import check_amounts, read_amounts
from pymc_simplex.reading.text.lineages import UNASSIGNED, lineages_in
from pymc_simplex.reading.text.names import find_columns, words_of
from pymc_simplex.reading.text.units import read_unit

_MANY_SAMPLES = 20
_MAX_SPLITS = 12


class AnnData(Protocol):
    """The library does not depend on anndata."""

    @property
    def obs(self) -> pd.DataFrame: ...


@public
def tabulate(
    data: OneTable | AnnData,
    *,
    sample: Hashable | Sequence[Hashable],
    part: Hashable,
    value: Hashable | None = None,
) -> pd.DataFrame:
    """Make a long table wide: a row for each sample, and a column for each part.

    Parameters
    ----------
    data : DataFrame, path or AnnData
        The long table. Of an AnnData, ``obs`` is used.
    sample : str or list of str
        The column that names the samples, or a list of columns that do so together.
    part : str
        The column that names the parts. Rows where it is empty make the part ``"unassigned"``.
    value : str, optional
        The column of amounts. Without it, rows are counted, as for a row for each cell or animal.

    Returns
    -------
    DataFrame
        Indexed by sample, with the parts and then the columns that are constant within each
        sample, as covariates. Samples and parts come in order of appearance, or in that of their
        categories. A part with no row in a sample is 0 there, and repeated rows are summed. A fit
        knows which columns are the parts, even after a filter or a sort.

    Examples
    --------
    >>> cells = pd.DataFrame(
    ...     {"donor": list("uuuvv"), "type": list("BTTTT"), "age": [31, 31, 31, 58, 58]}
    ... )
    >>> pms.tabulate(cells, sample="donor", part="type")
           B  T  age
    donor
    u      1  2   31
    v      0  2   58
    """
    frame = _long_table(data)
    columns = frame.columns.tolist()
    samples = find_columns(sample, columns, "sample")
    (part,) = _one_column(part, columns, "part")
    values = [] if value is None else _one_column(value, columns, "value")
    used = [*samples, part, *values]
    if not samples or len(set(used)) < len(used):
        raise DataError("sample, part and value must each name different columns.")

    row, first = _rows(frame, samples)
    place, names = _parts(frame[part])
    shape = len(first), len(names)
    check_cells(*shape)
    places = row * len(names) + place
    if values:
        amounts = read_amounts(frame, values)
        check_amounts(
            amounts, frame, ("Check that " + argument(value=...) + " names the column of amounts.")
        )
        sums = Sums.of_cells(amounts.values[:, 0], amounts.below[:, 0], places, shape)
        _report_gaps_and_repeats(places, shape, amounts.values)
    else:
        sums = Sums.of_cells(np.ones(len(frame)), np.zeros(len(frame)), places, shape)

    codes = {name: codes_of(frame[name]) for name in columns if name not in (part, *values)}
    constant = [name for name, own in codes.items() if (own == own[first][row]).all()]
    kept = [name for name in constant if [name] != samples]
    if clashes := [name for name in kept if name in names]:
        raise DataError(f"{quoted(clashes)} names both a part and a column. Rename the column.")
    dropped = [name for name in codes if name not in constant]
    splitters = {
        name: [*samples, name] for name in dropped if _splits(frame[name], codes[name], row, place)
    }
    _report_dropped(dropped, splitters)
    if len(first) >= _MANY_SAMPLES and is_too_sparse(*shape, len(frame)):
        warn(
            f"{quoted(samples)} gives {len(first):,} samples, with {len(frame) / len(first):.1f} "
            f"rows each for {len(names):,} parts. Check that it names the samples, and is no "
            "measurement.",
            DataWarning,
        )
    index = _index(frame[samples].iloc[first])
    _warn_of_alike(index, "samples")
    _warn_of_alike(names, "parts")
    wide = pd.concat([sums.to_frame(index, names), frame[kept].iloc[first].set_axis(index)], axis=1)
    facts = Facts(as_parts(names), dict.fromkeys(kept, "a covariate"), splitters=splitters)
    return with_facts(wide, facts | _about_parts(frame, codes, place, names, bool(values)))


def _splits(column: pd.Series, codes: np.ndarray, row: np.ndarray, place: np.ndarray) -> bool:
    """Whether a column could tell samples apart: it has few levels, which cut across the parts."""
    n_levels = codes.max() + 1
    if column.dtype.kind == "f" or n_levels > _MAX_SPLITS:
        return False
    n_parts = place.max() + 1
    crosses_parts = len(pd.unique(place * n_levels + codes)) > 0.75 * n_parts * n_levels
    return crosses_parts and not is_too_sparse(
        len(pd.unique(row * n_levels + codes)), n_parts, len(row)
    )


def _report_dropped(dropped: list[str], splitters: dict[str, list[str]]) -> None:
    if not dropped:
        return
    message = f"Left out, since they vary within a sample: {quoted(dropped)}."
    for name, sample in list(splitters.items())[:2]:
        message += f" To keep {name!r} apart, pass " + argument(sample=sample) + "."
    warn(message, DataNotice)


def _long_table(data: Any) -> pd.DataFrame:
    is_anndata = not isinstance(data, pd.DataFrame) and hasattr(data, "obs")
    frame = as_table(data.obs if is_anndata else data, "data", MAX_LONG_ROWS)
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(levels).rename(columns=str) if levels else frame


def _one_column(wanted: Any, columns: list[str], name: str) -> list[str]:
    found = find_columns(wanted, columns, name)
    if len(found) != 1:
        raise DataError(f"{name} must name one column, not {len(found)}.")
    return found


def _rows(frame: pd.DataFrame, samples: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's sample, from 0, and the first row of each sample."""
    if (empty := frame[samples].isna().all(axis=1).to_numpy()).any():
        raise DataError(
            f"The sample ({quoted(samples)}) is empty in {rows_named(frame.index, empty)}. "
            "Fill in or remove those rows."
        )
    row = np.zeros(len(frame), np.int64)
    for name in samples:
        row = pd.factorize(row * len(frame) + codes_of(frame[name]))[0]
    if len(samples) == 1 and isinstance(frame[samples[0]].dtype, pd.CategoricalDtype):
        row = pd.factorize(frame[samples[0]], sort=True)[0]
    return row, np.unique(row, return_index=True)[1]


def _parts(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's part, from 0, and the parts' names."""
    codes, levels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in levels.tolist())
    names = [str(level).strip() or UNASSIGNED for level in whole]
    if n_empty := int((codes < 0).sum()):
        names.append(UNASSIGNED)
        warn(
            f"{column.name!r} is empty in {counted(n_empty, 'row')}, which make up the part "
            f"{UNASSIGNED!r}.",
            DataNotice,
        )
    merged, distinct = pd.factorize(np.array(names, object))
    return merged[codes], distinct.tolist()


def _warn_of_alike(labels: Iterable[object], what: str) -> None:
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            key = unicodedata.normalize("NFKC", label).casefold().strip().removesuffix(".")
            spellings.setdefault(key, []).append(label)
    if alike := [label for group in spellings.values() if len(group) > 1 for label in group]:
        warn(
            f"Some {what} are spelt almost alike: {quoted(alike)}. They were kept apart; if they "
            "are one, spell them alike.",
            DataWarning,
        )


def _index(keys: pd.DataFrame) -> pd.Index:
    if keys.shape[1] == 1:
        return pd.Index(keys.iloc[:, 0].tolist(), name=keys.columns[0])
    labels = [", ".join(map(str, row)) for row in keys.itertuples(index=False)]
    return pd.Index(labels, name=", ".join(keys.columns))


def _report_gaps_and_repeats(
    places: np.ndarray, shape: tuple[int, int], values: np.ndarray
) -> None:
    n_filled = len(pd.unique(places))
    if n_gaps := shape[0] * shape[1] - n_filled:
        warn(f"No row gave the amount of {counted(n_gaps, 'cell')}, now 0.", DataNotice)
    if n_repeats := len(places) - n_filled:
        # Counts add up, but measurements that are repeated do not.
        are_counts = not (np.nan_to_num(values) % 1).any()
        warn(
            (
                f"Summed {counted(n_repeats, 'row')} into earlier ones of the same sample and "
                "part. If they are other samples, list the columns that tell them apart in "
                + argument(sample=[...])
                + "."
            ),
            DataNotice if are_counts else DataWarning,
        )


def _about_parts(
    frame: pd.DataFrame,
    codes: dict[str, np.ndarray],
    place: np.ndarray,
    names: list[str],
    has_values: bool,
) -> Facts:
    """The lineages and units in the columns that are constant within each part."""
    first = np.unique(place, return_index=True)[1]
    units = [name for name in codes if words_of(name) in ("unit", "units") and has_values]
    constant = []
    for name, own in codes.items():
        differs = own != own[first][place]
        if not differs.any():
            constant.append(name)
        elif name in units and any(map(read_unit, map(str, frame[name].unique()))):
            raise DataError(
                f"The part {short(names[place[np.argmax(differs)]])} has more than one unit in "
                f"the column {name!r}. Bring its rows to one unit."
            )
    about = frame[constant].iloc[first]
    stated = next((about[name] for name in units if name in about), ())
    return Facts(
        units=dict(zip(names, map(str, stated), strict=False)),
        lineages=dict(zip(names, lineages_in(about) or (), strict=False)),
    )
