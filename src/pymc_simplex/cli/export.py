"""Writing tables for people who will open them in a spreadsheet."""

import os
import re

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a frame and its index as CSV, with all text kept as text.

    Text that a spreadsheet would run as a formula, such as ``=A1``, gets a leading apostrophe.
    The file is UTF-8, with a byte-order mark where Excel needs one to show it rightly.
    """
    text = csv_text(frame)
    with open(path, "w", encoding="utf-8" if text.isascii() else "utf-8-sig", newline="") as file:
        file.write(text)


def csv_text(frame: pd.DataFrame) -> str:
    safe = frame.copy()
    for j, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufMm":
            safe.isetitem(j, frame.iloc[:, j].astype(object).map(_as_text))
    safe.index, safe.columns = _safe_labels(frame.index), _safe_labels(frame.columns)
    return safe.to_csv(lineterminator="\r\n")


def _safe_labels(labels: pd.Index) -> pd.Index:
    return labels.map(_as_text).set_names([_as_text(name) for name in labels.names])


def _as_text(cell: object) -> object:
    if isinstance(cell, tuple):
        return tuple(_as_text(item) for item in cell)
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
