"""The original R files of the public data sets: fetching, verifying and reading them."""

import hashlib
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import platformdirs

FOLDER_VARIABLE = "PYMC_SIMPLEX_DATA"
HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 30


class Origin(NamedTuple):
    repository: str
    commit: str
    sha256: str


ORIGINS = {
    "microbiome.rda": Origin(
        "cran/scorematchingad",
        "eecc44bd6437d8b120b98dd52ece78d990d1c77f",
        "5a6d30ee7dc8fbe3e6c48d085ec5f6661af2627fa3c17b5e431526515186d7a5",
    ),
    "pollen.rda": Origin(
        "cran/MM",
        "c417aca532963863369d958e312d5a0aa109ee77",
        "33c080997e7c8e35df9cf980aeaa41a95cdb669459b02bd6067afd8c5aba144d",
    ),
    "Election.RData": Origin(
        "cran/FlexReg",
        "bf5185c94b6f41d64b16bf0ead520ccdac05406a",
        "6c3d6326e7856036af62007b5b189a813aaf171870063431adf9046a089fc8f7",
    ),
    "ArcticLake.rda": Origin(
        "cran/compositions",
        "1849b8d73f8fa5a0167ff869a7dd7dae4df88734",
        "fdff5c5e6da233baaa21c4c3366db60afe0e9caa293f8684daf884b2b703b32d",
    ),
    "Sediments.rda": Origin(
        "cran/compositions",
        "1849b8d73f8fa5a0167ff869a7dd7dae4df88734",
        "02636668d58fa0b11d4dd0d1a024662d52deee111b0e14e14ce4f1492e39843e",
    ),
    "WhiteCells.rda": Origin(
        "cran/compositions",
        "1849b8d73f8fa5a0167ff869a7dd7dae4df88734",
        "1cdd79d990c44676aafa5e97791c3e190259911f00ab6bf5386d1aad46bdb3d4",
    ),
    "educFM.rda": Origin(
        "cran/robCompositions",
        "6cf109eab116e889a3e3bcc1309cbdcc254895e8",
        "05c8eefda90533430e8289b9c169642f08af91081bf06b4eafb2dc257b6f403d",
    ),
    "lava.rda": Origin(
        "emrstats/composr",
        "9aad6ea8485b6d9668db44725915ba13848dc758",
        "41db6d463754cbdeea5569c1c3ee5143c8d8b12278006c91c0860329b9082b0d",
    ),
}


def read_original(file: str) -> pd.DataFrame:
    """The one table in an R file, with plain column names and NumPy dtypes."""
    import rdata

    path = _local_copy(file)
    with warnings.catch_warnings():
        # These files declare no encoding, and one holds a tibble: neither changes what is read.
        warnings.filterwarnings("ignore", "Unknown encoding|Missing constructor for R class")
        (table,) = rdata.read_rda(path).values()
    frame = table if isinstance(table, pd.DataFrame) else table.to_pandas()
    return pd.DataFrame({str(name): np.array(column.tolist()) for name, column in frame.items()})


def address(file: str) -> str:
    origin = ORIGINS[file]
    return f"{HOST}/{origin.repository}/{origin.commit}/data/{file}"


def cache_folder() -> Path:
    return platformdirs.user_cache_path("pymc-simplex") / "data"


def _local_copy(file: str) -> Path:
    url, sha256 = address(file), ORIGINS[file].sha256
    if folder := os.environ.get(FOLDER_VARIABLE):
        path = Path(folder).expanduser() / file
        remedy = f"Fetch {url} and save it there, or unset {FOLDER_VARIABLE}."
        if not path.is_file():
            raise FileNotFoundError(
                f"{FOLDER_VARIABLE} names {folder}, which lacks {file}. {remedy}"
            )
        if hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
            raise OSError(f"{path} is not the original file: its SHA-256 differs. {remedy}")
        return path

    import pooch

    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", file, cache_folder(), None, downloader))
    except (OSError, ValueError) as error:
        cause = "its SHA-256 was wrong" if type(error) is ValueError else type(error).__name__
        raise OSError(
            f"Could not download {file} ({cause}). Fetch {url} and save it as "
            f"{cache_folder() / file}, or in a folder that the environment variable "
            f"{FOLDER_VARIABLE} names."
        ) from error
