"""Transposing a table that has its samples in columns."""

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.reading import features
from pymc_simplex.reading.facts import Facts
from pymc_simplex.reading.profilers import amounts_alone, profiler_of
from pymc_simplex.reading.text.amounts import read_amounts
from pymc_simplex.reading.text.lineages import RANKS, lineages_among, lineages_in
from pymc_simplex.reading.text.names import role_of, unique_labels, words_of


def transposed(frame: pd.DataFrame, facts: Facts) -> tuple[pd.DataFrame, Facts]:
    """Swap rows and columns. The parts' names come from the index, or else the first column.

    What other columns say of the parts, such as their lineages and units, goes into ``Facts``.
    """
    frame = frame.set_axis(unique_labels(map(str, frame.columns)), axis=1)
    holds_features = features.features_in_rows(frame, wants_rank=True) is not None
    is_profile = profiler_of(frame, features.row_labels(frame)) is not None
    notes: list[str] = []
    frame = amounts_alone(frame, features.row_labels(frame), notes)
    for note in notes:
        warn(note, DataNotice)
    labels = _not_samples(frame, facts)
    about = frame[labels]
    lineages = lineages_in(about)
    is_unlabelled = frame.index.dtype.kind == "i" and frame.index.name is None
    if features.is_mothur_summary(frame):
        lineages = features.summary_lineages(frame)
        frame, labels = frame.set_axis(lineages), []
        frame = frame.drop(columns=about.columns)
    elif is_unlabelled and labels and role_of(labels[0]) != "a total":
        heading = features.row_labels(frame).name
        frame = frame.set_index(labels.pop(labels.index(heading) if heading in labels else 0))
    if holds_features and not frame.index.is_unique:
        frame = frame.set_axis(unique_labels(map(str, frame.index)))

    names = [str(label) for label in frame.index]
    if (
        lineages is None
        and not is_profile
        and lineages_among(own := [str(x) for x in features.row_labels(frame)])
    ):
        lineages = own
    parts = features.as_parts(names) if holds_features or lineages else []
    units = next((about[name] for name in labels if words_of(name) in ("unit", "units")), None)
    if labels:
        warn(f"Left out before transposing, as not samples: {quoted(labels)}.", DataNotice)
    turned = frame.drop(columns=labels).T
    if any(dtype == np.dtype(object) for dtype in set(turned.dtypes)):
        turned = turned.infer_objects()
    covariates = pd.DataFrame(facts.samples).reindex(turned.index)
    if facts.samples:
        turned = pd.concat([turned, covariates], axis=1)
    known = set(parts)
    return turned.rename_axis(index=None, columns=None), Facts(
        parts=parts,
        is_turned=True,
        path=facts.path,
        labels=dict.fromkeys(facts.samples, "sample metadata"),
        units={} if units is None else dict(zip(names, map(str, units), strict=True)),
        lineages={n: text for n, text in zip(names, lineages or (), strict=False) if n in known},
    )


def _not_samples(frame: pd.DataFrame, facts: Facts) -> list[str]:
    others = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "iuf"]
    amounts = read_amounts(frame, others)
    is_text = amounts.unreadable.sum(0) > (~np.isnan(amounts.values)).sum(0)
    text = {name for name, holds_text in zip(others, is_text, strict=True) if holds_text}
    heading = features.row_labels(frame).name
    # Samples are often called "ID 1" or by a year, so only the first column can be an ID.
    return [
        name
        for j, name in enumerate(frame.columns)
        if name in text
        or name in facts.labels
        or features.describes_features(name)
        or role_of(name) in (("a total", "an ID", "an index") if j == 0 else ("a total",))
        or (name == heading and features.is_heading(name))
        or (name.lower() in RANKS and frame[name].isna().all())
    ]
