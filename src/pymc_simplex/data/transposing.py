"""Turning a table that has its samples in columns."""

import numpy as np
import pandas as pd

from pymc_simplex.data.amounts import read_amounts
from pymc_simplex.data.names import role_of, unique_labels
from pymc_simplex.data.wording import quoted
from pymc_simplex.errors import DataNotice, warn


def transposed(frame: pd.DataFrame) -> pd.DataFrame:
    """Swap rows and columns. The parts' names come from the index, or else the first column."""
    frame = frame.set_axis(unique_labels(map(str, frame.columns)), axis=1)
    amounts = read_amounts(frame, list(frame.columns))
    is_text = amounts.unreadable.sum(0) > (~np.isnan(amounts.values)).sum(0)
    reasons = {
        name: "text" if text else role_of(name)
        for name, text in zip(amounts.names, is_text, strict=True)
    }
    # Samples are often called "ID 1" or by a year, so only the first column can be an ID.
    labels = [
        name
        for j, (name, reason) in enumerate(reasons.items())
        if reason in ("text", "a total") or (j == 0 and reason in ("an ID", "an index"))
    ]
    unlabelled = frame.index.dtype.kind == "i" and frame.index.name is None
    if unlabelled and labels and reasons[labels[0]] != "a total":
        frame = frame.set_index(labels.pop(0))
    if labels:
        warn(f"Left out before transposing, as not samples: {quoted(labels)}.", DataNotice)
    turned = frame.drop(columns=labels).T.infer_objects()
    return turned.rename_axis(index=None, columns=None)
