"""The time of ``pms.explore`` on the eight acids of the 535 oils that have no zero."""

import time
import warnings

import pymc_simplex as pms


def main() -> None:
    warnings.simplefilter("ignore")
    acids = pms.datasets.load("olive_oil").select_dtypes("number")
    explore, began = pms.explore, time.perf_counter()  # The first use imports PyMC.
    found = explore(acids[(acids > 0).all(axis=1)], random_seed=1, progressbar=False)
    print(f"{found}\n\nIt took {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
