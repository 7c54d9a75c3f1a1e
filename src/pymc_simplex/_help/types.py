"""The types of the arguments that many public calls take."""

import os
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd


class DaskClient(Protocol):
    """Dask is an extra, so its own class may not be there to name."""

    def get_executor(self, **options: Any) -> Executor: ...


Array: TypeAlias = np.ndarray | pd.Series | Sequence[Any]
Numbers: TypeAlias = float | Array
FilePath: TypeAlias = str | os.PathLike[str]
OneTable: TypeAlias = pd.DataFrame | np.ndarray | FilePath
Data: TypeAlias = OneTable | tuple[OneTable, OneTable]
NewRows: TypeAlias = Data | Mapping[str, Any]
Compositions: TypeAlias = Array | pd.DataFrame
Column: TypeAlias = str | Array
"""The name of a column, or a value for each row."""

Parts: TypeAlias = str | Sequence[Hashable] | pd.Index | None
Rest: TypeAlias = bool | Sequence[Hashable]
Zeros: TypeAlias = Literal["censored", "absent", "replace"] | None
ByPart: TypeAlias = Numbers | Mapping[str, float] | None
Limits: TypeAlias = ByPart | pd.DataFrame
Metadata: TypeAlias = pd.DataFrame | FilePath | Sequence[pd.DataFrame | FilePath] | None
Total: TypeAlias = str | Numbers | None
Codes: TypeAlias = float | str | Sequence[float | str] | None
Workers: TypeAlias = Executor | DaskClient | None
