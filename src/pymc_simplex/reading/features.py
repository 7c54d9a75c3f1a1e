"""Feature tables, which hold the amounts of sequence variants or taxa ("features") in samples.

Their labels tell whether the features are in rows or in columns, and which those are.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import quoted, short
from pymc_simplex.errors import DataError
from pymc_simplex.reading.facts import Facts
from pymc_simplex.reading.profilers import profiler_of
from pymc_simplex.reading.text.lineages import (
    is_unassigned,
    lineage_column,
    lineages_among,
    lineages_in,
)
from pymc_simplex.reading.text.names import SUBTOTAL, TOTAL, role_of, words_of
from pymc_simplex.reading.totals import ROUNDING, constant_total, is_round

_HEADINGS = re.compile(
    r"(z?otu|asv|feature)s?( ?(id|name))?|otuid|clade( name)?|representative sequence"
)
_FEATURE = re.compile(r"(z?otu|asv|denovo|phylotype)[ _.-]?\d.*|[acgtn]{40,}", re.IGNORECASE)
# QIIME 2 names a feature by a hash. As a row's label, a hash could name anything.
_HASH = re.compile(r"[0-9a-f]{32}")
_ABOUT_FEATURES = re.compile(
    r"(ncbi |clade )?tax(onomy)? ?id|confidence|additional species|taxlevel|rank ?id"
    r"|daughterlevels|coverage|estimated number of reads from the clade"
)
_TAXON_HEADINGS = re.compile(r"tax(on|a)|genus|species|cell ?type|element|oxide|analyte")
_MAX_SUMMED = 5000
_SAMPLE_HEADINGS = re.compile(r"sample( ?(id|name))?")


def row_labels(frame: pd.DataFrame) -> pd.Index:
    """What names the rows: the index, a column of features, or else the first column."""
    if frame.index.dtype.kind != "i" or frame.index.name is not None:
        return frame.index
    edges = [0, *range(frame.shape[1])[-3:], *range(frame.shape[1])[:10]]
    return pd.Index(frame.iloc[:, next((j for j in edges if _names_features(frame, j)), 0)])


def features_in_rows(frame: pd.DataFrame, wants_rank: bool) -> str | None:
    """The evidence that the rows are features and the columns samples, if there is any."""
    labels = row_labels(frame)
    heading, top = words_of(str(labels.name or "")), [str(label) for label in labels[:500]]
    text = [str(name) for name, dtype in frame.dtypes.items() if dtype.kind not in "iuf"]
    if any(_SAMPLE_HEADINGS.fullmatch(words_of(name)) for name in (heading, *text)):
        return None
    if program := profiler_of(frame, labels):
        return f"it is {program}'s table"
    if re.match("#.*OTU|#?clade_name", str(labels.name)) or is_mothur_summary(frame):
        return f"its rows are headed {labels.name!r}"
    if is_heading(heading) and labels.is_unique:
        evidence = f"its rows are headed {labels.name!r}"
    elif 2 * len(lineages_among(top)) > len(top):
        evidence = "its rows are named by lineages"
    elif labels.is_unique and all(map(_FEATURE.fullmatch, top)):
        evidence = f"its rows have names such as {short(top[0])}"
    elif (column := lineage_column(frame)) is not None:
        evidence = f"it has a column of lineages, {column!r}"
    elif wants_rank and lineages_in(frame) is not None:
        evidence = "it has columns of ranks"
    else:
        return None
    # Taxa can be the observations too, as in the base composition of each.
    names = [str(name) for name in frame.columns]
    is_closed = len(names) <= 100 and _has_closed_rows(frame)
    return None if is_closed or lineages_among(names) else evidence


def parts_in_rows(frame: pd.DataFrame) -> str | None:
    """The evidence of the numbers that the columns are the samples: they add up, and rows do
    not."""
    if frame.shape[1] > _MAX_SUMMED or len(frame) < 2:
        return None
    numeric = frame.select_dtypes("number", exclude="timedelta")
    if numeric.shape[1] < 3:
        return None
    values = np.nan_to_num(numeric.to_numpy(float, na_value=np.nan))
    with np.errstate(all="ignore"):
        totals = values.sum(0)
        total = constant_total(totals)
        if total is None or constant_total(values.sum(1)) is not None:
            return None
        slack = np.quantile(abs(totals - total), 0.8)
        # Long columns of like values have like totals by chance, but not so like.
        cancels = 4 * slack < np.sqrt(values.var(1).sum())
    is_constant = slack <= 1e-6 * total or is_round(total)
    return f"each column adds up to {total:.4g}" if cancels and is_constant else None


def heading_of_parts(frame: pd.DataFrame) -> str | None:
    """The rows' heading, if it is what parts are often called."""
    labels = row_labels(frame)
    heading = words_of(str(labels.name or ""))
    is_called_so = bool(_TAXON_HEADINGS.fullmatch(heading)) and labels.is_unique
    return str(labels.name) if is_called_so and not _has_closed_rows(frame) else None


def describes_features(name: str) -> bool:
    """Whether a column beside the samples is about the features, even if it holds numbers."""
    return _ABOUT_FEATURES.fullmatch(words_of(name)) is not None


def is_heading(name: str) -> bool:
    """Whether a column is named as the column of features is."""
    return _HEADINGS.fullmatch(words_of(name)) is not None


def is_mothur_summary(frame: pd.DataFrame) -> bool:
    return [str(name) for name in frame.columns[:3]] == ["taxlevel", "rankID", "taxon"]


def summary_lineages(frame: pd.DataFrame) -> list[str]:
    """mothur numbers its clades like sections: 0.1.2 lies in 0.1, and 0 is the root."""
    taxa = dict(zip(frame["rankID"].astype(str), frame["taxon"].astype(str), strict=True))
    steps = [number.split(".") for number in taxa]
    return [
        ";".join(taxa.get(".".join(own[: n + 1]), "") for n in range(len(own))) for own in steps
    ]


def facts_in_names(frame: pd.DataFrame) -> Facts:
    """What the columns' names say, in a table with a row for each sample."""
    names = frame.columns.tolist()
    if is_mothur_shared(names):
        if frame[names[0]].nunique() > 1:
            label = frame[names[0]].tolist()[0]
            raise DataError(
                f"The table lists each sample under the labels {quoted(frame[names[0]].unique())}. "
                f"Keep one, as with data[data[{names[0]!r}] == {label!r}].dropna(axis=1)."
            )
        parts = [name for name in names[3:] if _is_feature(name)] or names[3:]
        return Facts(parts, dict.fromkeys(names[:3], "mothur's own"))
    numeric = [name for name, dtype in frame.dtypes.items() if dtype.kind in "iuf"]
    if len(lineages := lineages_among(names)) >= 2:
        taxa = {name: name for name in lineages}
        has_prefixes = any("__" in name for name in lineages)
        labels = {name: "not a taxon" for name in names if name not in taxa and has_prefixes}
        return Facts(lineages, labels, lineages=taxa)
    features = [name for name in numeric if _is_feature(name)]
    if len(features) >= max(0.8 * len(numeric), 2):
        return Facts([name for name in numeric if _is_feature(name) or is_unassigned(name)])
    return Facts()


def is_mothur_shared(names: Sequence[str]) -> bool:
    first = [name.lower() for name in names[:3]]
    return len(names) > 3 and first[:2] == ["label", "group"] and first[2].startswith("num")


def as_parts(names: Sequence[str]) -> list[str]:
    """The names of a known list of parts, less any that is a total."""
    return [name for name in names if role_of(name) not in (TOTAL, SUBTOTAL)]


def _names_features(frame: pd.DataFrame, position: int) -> bool:
    name = str(frame.columns[position])
    is_text = frame.iloc[:, position].dtype.kind in "OU"
    return name.startswith("#OTU") or (is_heading(name) and is_text)


def _is_feature(name: str) -> bool:
    return bool(_FEATURE.fullmatch(name) or _HASH.fullmatch(name))


def _has_closed_rows(frame: pd.DataFrame) -> bool:
    """Whether the rows add up to 1 or to 100, and the columns do not."""
    values = (
        frame.iloc[:1000]
        .select_dtypes("number", exclude="timedelta")
        .to_numpy(float, na_value=np.nan)
    )
    across, down = (constant_total(np.nansum(values, axis=axis)) for axis in (1, 0))
    return any(
        abs((across or 0) / whole - 1) < ROUNDING <= abs((down or 0) / whole - 1)
        for whole in (1, 100)
    )
