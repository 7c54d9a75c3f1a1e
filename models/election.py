"""The 2018 Italian election of Ascari (2019, section 5.1): AIC beside tables 5.2 to 5.7,
and the best model for each of the 21 pairs of parties.

The public data differ slightly from Ascari's, so compare the models' order, not the digits.
"""

from itertools import combinations

import pandas as pd
from _study import MODELS, aics, aics_beside, flags, show

import pymc_simplex as pms

PARTIES = ["FI", "FDI", "LEGA", "LEU", "M5S", "PD", "Other"]
PRINTED = {
    ("PD", "LEGA"): [-976.76, -1178.80, -1116.96, -1251.54, -1179.72],
    ("PD", "Other"): [-1474.21, -1593.67, -1577.04, -1693.00, -1591.49],
    ("LEGA", "FDI"): [-1397.38, -1758.81, -1630.63, -1675.22, -1739.61],
    ("LEGA", "LEU"): [-1479.38, -1919.20, -1734.91, -1762.14, -1860.91],
    ("LEGA", "Other"): [-1156.02, -1364.50, -1329.95, -1405.60, -1399.53],
    ("FDI", "Other"): [-2101.86, -2427.62, -2447.84, -2529.58, -2495.19],
}
PRINTED_WINS = [0, 7, 0, 14, 0]


def main() -> None:
    given = flags(__doc__, None)
    votes = pms.datasets.load("election")[PARTIES]
    chosen = list(PRINTED.items())[: 1 if given.quick else None]
    tables = {", ".join(parts): aics_beside(votes, parts, printed) for parts, printed in chosen}
    show("AIC", pd.concat(tables), 1)
    assert tables["PD, LEGA"].idxmin(axis=1).tolist() == ["efd", "efd"]
    if not given.quick:
        pairs = {", ".join(pair): aics(votes, pair) for pair in combinations(PARTIES, 2)}
        table = pd.DataFrame(pairs, MODELS).T
        show("AIC for every pair", table.assign(best=table.idxmin(axis=1)), 1)
        wins = table.idxmin(axis=1).value_counts().reindex(MODELS, fill_value=0)
        show("Pairs won", pd.DataFrame({"ours": wins, "printed": PRINTED_WINS}))


if __name__ == "__main__":
    main()
