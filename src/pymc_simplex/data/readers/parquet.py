"""Parquet files."""

import pandas as pd

from pymc_simplex.data.readers.sizes import check_bytes, check_cells
from pymc_simplex.errors import DataError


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
        # pandas restores the index, the dtypes and the attrs that it saved.
        return pd.read_parquet(pa.BufferReader(content))
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"This is not a readable Parquet file ({error}). Copy or save it again."
        ) from error
