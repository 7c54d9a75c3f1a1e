"""The file in which a study keeps its finished replicates.

Format 1
    Lines of JSON. The first holds ``format``, ``format_version``, a digest of the study's design
    and its seed. Each other holds a task's ``key`` and its ``outcome``.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from pymc_simplex._common.arguments import Seed, recorded
from pymc_simplex.modelling.family import refusal
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows

FORMAT, FORMAT_VERSION = "pymc-simplex study", 1


class Checkpoint:
    """With no path, it only settles the seed."""

    def __init__(self, path: str | os.PathLike[str] | None, design: Any, random_seed: Seed) -> None:
        self.outcomes: dict[str, Any] = {}
        self.seed = recorded(random_seed)
        self._path = None if path is None else Path(path).expanduser()
        if self._path is None:
            return
        text = json.dumps(design, default=lambda array: array.tolist(), sort_keys=True)
        digest = hashlib.sha256(text.encode()).hexdigest()
        if self._path.exists() and self._path.stat().st_size:
            self._resume(self._path, digest, random_seed is None)
        else:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            header = {"format": FORMAT, "format_version": FORMAT_VERSION}
            self._append(header | {"design": digest, "seed": self.seed})

    def _resume(self, path: Path, digest: str, any_seed: bool) -> None:
        header, *entries = map(_parsed, path.read_bytes().strip().split(b"\n"))
        if header.get("format") != FORMAT:
            raise ValueError(f"{path.name!r} exists, and is no study's checkpoint. Name another.")
        if header["format_version"] > FORMAT_VERSION:
            raise ValueError(f"{path.name!r} has a newer format. Upgrade pymc-simplex.")
        if header["design"] != digest or not (any_seed or header["seed"] == self.seed):
            raise ValueError(
                f"{path.name!r} belongs to a study with another design or seed. Repeat that "
                "study's arguments to resume it, or name another file."
            )
        self.seed = header["seed"]
        self.outcomes = {entry["key"]: entry["outcome"] for entry in entries if "outcome" in entry}

    def add(self, key: str, outcome: Any) -> None:
        self._append({"key": key, "outcome": outcome})

    def _append(self, entry: dict[str, Any]) -> None:
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as file:
                # The line break comes first, so a line cut short by a kill spoils only itself.
                file.write(f"\n{json.dumps(entry)}")


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def design_of(record: Record, rows: Rows) -> dict[str, Any]:
    """What a checkpoint must share with a study that simulates such rows from this model."""
    family, options = record.specification.family, record.options
    if refusal(family, "precision") is None:
        options = {"formula": None, "precision": None} | options  # As format 1 has them.
    covariates = None if rows.covariates is None else rows.covariates.to_csv()
    return {
        "model": record.name,
        "parts": record.table.parts,
        "priors": {k: v if isinstance(v, str) else v.to_json() for k, v in record.choices.items()},
        "options": options,
        "rows": [rows.count, rows.totals, covariates],
    }
