"""The tables of HUMAnN and Bracken, which have a row for each feature and say more than amounts."""

import re

import pandas as pd

from pymc_simplex._common.wording import counted

_HUMANN_HEADING = re.compile(r"#? ?(pathway|gene family)", re.IGNORECASE)
HUMANN_SUFFIX = re.compile(r"_Abundance([-_](RPKs|CPM|RELAB))*$", re.IGNORECASE)
_BRACKEN = ["name", "taxonomy_id", "taxonomy_lvl"]


def profiler_of(frame: pd.DataFrame, labels: pd.Index) -> str | None:
    """The program that wrote this table, if it is one of these. ``labels`` name its rows."""
    names = [str(name) for name in (labels.name, *frame.columns[:4]) if name is not None]
    if list(dict.fromkeys(names))[:3] == _BRACKEN:
        return "Bracken"
    has_suffix = bool(HUMANN_SUFFIX.search(str(frame.columns[-1])))
    has_strata = any(re.search(r"\|(g__|unclassified$)", str(x)) for x in labels[:500])
    return (
        "HUMAnN"
        if _HUMANN_HEADING.fullmatch(str(labels.name)) and (has_suffix or has_strata)
        else None
    )


def amounts_alone(frame: pd.DataFrame, labels: pd.Index, notes: list[str]) -> pd.DataFrame:
    """The table with each amount once, and any other table as it is."""
    program = profiler_of(frame, labels)
    if program == "HUMAnN":
        return _without_strata(frame, labels, notes)
    if program != "Bracken":
        return frame
    if "new_est_reads" in frame:
        return frame[[name for name in ("name", "new_est_reads") if name in frame]]
    counts = [name for name in frame.columns if str(name).endswith("_num")]
    if not counts:
        return frame
    kept = frame[[name for name in ("name", *counts) if name in frame]]
    return kept.rename(columns=lambda name: re.sub(r"(\.bracken)?_num$", "", name))


def _without_strata(frame: pd.DataFrame, labels: pd.Index, notes: list[str]) -> pd.DataFrame:
    """Below a feature's total come the shares of it that each taxon holds, named after a bar."""
    totals = set(map(str, labels))
    is_stratum = ["|" in str(x) and str(x).partition("|")[0] in totals for x in labels]
    if any(is_stratum):
        notes.append(
            f"Left out {counted(sum(is_stratum), 'row')} that split a total among taxa. For those "
            "strata instead, read the file with pms.read_table, and keep the rows with a bar."
        )
    return frame[[not each for each in is_stratum]]
