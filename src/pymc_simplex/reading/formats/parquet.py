"""Parquet files."""

import json
from typing import Any

import pandas as pd

from pymc_simplex.errors import DataError
from pymc_simplex.reading.formats.sizes import check_bytes, check_cells

# Arrow holds buffers for every column that it reads at once: gigabytes for a feature table.
_COLUMNS_AT_ONCE = 1000


def is_parquet(content: bytes) -> bool:
    # A text table may begin with a column called PAR1, but no text holds this control character.
    return content.startswith(b"PAR1\x15")


def read_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_cells(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), "The file, once unpacked,")
        if about.num_columns <= _COLUMNS_AT_ONCE:
            # pandas restores the index, the dtypes and the attrs that it saved.
            return pd.read_parquet(pa.BufferReader(content))
        return _read_wide(file)
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"This is not a readable Parquet file ({error}). Copy or save it again."
        ) from error


def _read_wide(file: Any) -> pd.DataFrame:
    import pyarrow as pa

    schema, columns = file.schema_arrow, []
    for start in range(0, len(schema), _COLUMNS_AT_ONCE):
        names = schema.names[start : start + _COLUMNS_AT_ONCE]
        columns += file.read(names, use_threads=False).columns
    frame = pa.Table.from_arrays(columns, schema=schema).to_pandas()
    del columns
    pa.default_memory_pool().release_unused()
    frame.attrs = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    return frame
