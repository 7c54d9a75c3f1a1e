"""The 2018 Italian election of Ascari (2019, section 5.1): AIC beside tables 5.2 to 5.7.

The public data differ slightly from the thesis's, so compare the models' order, not the digits.
"""

import pandas as pd
from _study import aics_beside, flags, show

import pymc_simplex as pms

PARTIES = ["FI", "FDI", "LEGA", "LEU", "M5S", "PD", "Other"]
PRINTED = {
    ("PD", "LEGA"): [-976.76, -1178.80, -1116.96, -1251.54, -1179.72],
    ("PD", "Other"): [-1474.21, -1593.67, -1577.04, -1693.00, -1591.49],
    ("LEGA", "FDI"): [-1397.38, -1758.81, -1630.63, -1675.22, -1739.61],
    ("LEGA", "LEU"): [-1479.38, -1919.20, -1734.91, -1762.14, -1860.91],
    ("FDI", "Other"): [-2101.86, -2427.62, -2447.84, -2529.58, -2495.19],
}


def main() -> None:
    given = flags(__doc__, None)
    votes = pms.datasets.load("election")[PARTIES]
    chosen = list(PRINTED.items())[: 1 if given.quick else None]
    tables = {", ".join(parts): aics_beside(votes, parts, printed) for parts, printed in chosen}
    show("AIC", pd.concat(tables), 1)


if __name__ == "__main__":
    main()
