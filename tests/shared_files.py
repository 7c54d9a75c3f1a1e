"""Access to the reference material that lies beside the checkout, where there is any."""

from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_path(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs the reference file ../shared/{relative}, which is not distributed")
    return path


def shared_table(name):
    return pd.read_csv(shared_path(f"data/{name}.csv"))
