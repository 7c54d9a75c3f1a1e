"""BIOM tables, in JSON and in HDF5, read by the format's own library."""

import io
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.errors import DataError
from pymc_simplex.reading.facts import Facts
from pymc_simplex.reading.formats.sizes import check_cells

HDF5 = b"\x89HDF\r\n\x1a\n"
# The library insists on these fields, which say nothing of the table and which some programs omit.
_UNUSED_FIELDS = {"type": None, "generated_by": None, "date": None}


def is_biom(content: bytes) -> bool:
    return content.startswith(HDF5) or bool(re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', content))


def read_biom(content: bytes) -> tuple[pd.DataFrame, Facts]:
    """A row for each feature, as ``biom convert`` writes the table in text."""
    from biom.exception import BiomException

    try:
        table = _from_hdf5(content) if content.startswith(HDF5) else _from_json(content)
    except DataError:
        raise
    except (BiomException, OSError, LookupError, ValueError, TypeError) as error:
        raise DataError(
            f"This is not a readable BIOM table ({error!r}). Check it with 'biom validate-table', "
            "or export it again."
        ) from error
    matrix = table.matrix_data
    if ((matrix.data == np.rint(matrix.data)) & (np.abs(matrix.data) < 2**53)).all():
        matrix = matrix.astype(np.int64)
    features = pd.Index(list(map(str, table.ids("observation"))), name="#OTU ID")
    samples = list(map(str, table.ids("sample")))
    frame = pd.DataFrame(matrix.toarray(), features, samples, copy=False)
    about = pd.DataFrame(_metadata(table, "observation"), features, dtype=object)
    covariates = {
        name: dict(zip(samples, _numbers_if_all(cells), strict=True))
        for name, cells in _metadata(table, "sample").items()
    }
    labels = dict.fromkeys(about.columns, "about the features")
    return pd.concat([frame, about], axis=1), Facts(labels=labels, samples=covariates)


def _from_json(content: bytes) -> Any:
    from biom import Table

    fields = json.loads(content)
    if not {"rows", "columns", "data"} <= set(fields):
        raise DataError("This is JSON, but not a BIOM table. Save the table as CSV.")
    shape = len(fields["rows"]), len(fields["columns"])
    check_cells(*shape)
    for entry in (*fields["rows"], *fields["columns"]):
        # R writes a feature's lineage as a bare list.
        about = entry.get("metadata") or None
        entry["metadata"] = {"taxonomy": about} if isinstance(about, list) else about
    stated = {"shape": shape, "matrix_element_type": "float"}
    return Table.from_json(_UNUSED_FIELDS | fields | stated)


def _from_hdf5(content: bytes) -> Any:
    import h5py
    from biom import Table

    with h5py.File(io.BytesIO(content)) as file:
        if "obs" in file and "var" in file:
            raise DataError(
                "This is an AnnData file. Open it with anndata.read_h5ad, and count its cells "
                "with pms.tabulate."
            )
        if "observation" not in file:
            raise DataError("This is an HDF5 file, but not a BIOM table. Save the table as CSV.")
        check_cells(len(file["observation/ids"]), len(file["sample/ids"]))
        return Table.from_hdf5(file)


def _metadata(table: Any, axis: str) -> dict[str, list[Any]]:
    entries = [entry or {} for entry in table.metadata(axis=axis) or ()]
    names = dict.fromkeys(name for entry in entries for name in entry)
    return {name: [_plain(entry.get(name)) for entry in entries] for name in names}


def _plain(cell: Any) -> Any:
    if isinstance(cell, list | tuple | np.ndarray):
        return "; ".join(str(_plain(item)) for item in cell)
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return cell.decode() if isinstance(cell, bytes) else cell


def _numbers_if_all(cells: list[Any]) -> list[Any]:
    """BIOM files often hold a covariate's numbers as text."""
    cells = [None if cell in ("", "NA") else cell for cell in cells]
    try:
        return pd.to_numeric(pd.Series(cells)).tolist()
    except (ValueError, TypeError):
        return cells
