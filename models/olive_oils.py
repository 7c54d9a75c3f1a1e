"""The olive oils of Ascari (2019, section 5.2): AIC beside tables 5.10 to 5.15, and LOO.

Ascari counts 9 parameters for the two-part DFD, which has 5: its AICs there are 8 too high.
"""

import pandas as pd
from _study import MODELS, aics_beside, flags, show

import pymc_simplex as pms

# In the order of MODELS, for the named acids and the sum of the others.
PRINTED = {
    ("stearic", "linoleic"): [-6237.0, -6982.7, -7022.0, -7153.4, -7022.7],
    ("palmitic", "palmitoleic"): [-6949.5, -7505.3, -6946.1, -7534.6, -6450.01],
    ("stearic", "oleic"): [-5618, -6478.3, -6190.4, -6388.8, -6458.2],
    ("oleic", "linoleic"): [-4822.5, -5120.0, -5060.1, -5280.6, -5224.1],
    ("linolenic", "eicosenoic"): [-11208.2, -11499.2, -11847.5, -12091.7, -11835.4],
    ("palmitic",): [-2884.73, -2888.62, -2937.41, -2942.85, -2927.33],
    ("palmitoleic",): [-4101.42, -4072.50, -4147.60, -4145.86, -4135.82],
    ("stearic",): [-4555.94, -4568.91, -4581.79, -4579.67, -4570.91],
    ("oleic",): [-1904.75, -1900.14, -1970.07, -1976.37, -1960.06],
    ("linoleic",): [-2415.18, -2396.43, -2607.50, -2607.56, -2597.46],
    ("linolenic",): [-5746.04, -5676.07, -5828.12, -5848.01, -5766.32],
    ("arachidic",): [-5127.11, -4989.70, -5355.77, -5353.76, -5328.67],
    ("eicosenoic",): [-5735.89, -5652.57, -6182.78, -6384.73, -6212.04],
}


def main() -> None:
    given = flags(__doc__, None)
    acids = pms.datasets.load("olive_oil").select_dtypes("number")
    acids = acids[(acids > 0).all(axis=1)]  # The 535 oils that Ascari keeps.
    chosen = list(PRINTED.items())[: 1 if given.quick else None]
    tables = {", ".join(parts): aics_beside(acids, parts, printed) for parts, printed in chosen}
    show("AIC", pd.concat(tables), 1)
    ours, printed = tables["stearic, linoleic"].to_numpy()
    assert abs(ours - printed)[:4].max() < 1  # His DFD is at a local maximum.
    arguments = {"parts": ["stearic", "linoleic"], "rest": True, "random_seed": 1}
    fits = {
        name: pms.fit(acids, name, **arguments) for name in MODELS[: 2 if given.quick else None]
    }
    show("LOO for stearic, linoleic", pms.compare(fits)[["elpd", "se", "dse", "p", "ok"]], 1)


if __name__ == "__main__":
    main()
