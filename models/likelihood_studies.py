"""The maximum-likelihood studies of Ascari (2019): EFD (8.3), DFD (4.5) and EFDM (6.4).

Each line gives the mean estimates of alpha and tau, ours above Ascari's. Medians stand beside
ours, since an estimate on the boundary can carry a mean off.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from _configurations import DFD
from _study import assert_near, elements, flags, running, show

import pymc_simplex as pms

A, B, C, D = [15, 15, 15], [10, 20, 30], [10, 40, 80], [5, 30, 70]
EVEN, RARE, MIDDLE, MOST = [1 / 3] * 3, [0.05, 0.65, 0.3], [0.2, 0.6, 0.2], [0.1, 0.75, 0.15]
# alpha, tau, p, and the printed mean estimates of alpha and tau.
EFD = [
    (A, [20, 20, 20], EVEN, [15.561, 15.549, 15.6, 20.757, 20.841, 20.828]),
    (A, [20, 20, 20], RARE, [15.561, 15.644, 15.565, 21.071, 20.700, 20.877]),
    (A, C, EVEN, [15.574, 15.553, 15.575, 10.386, 41.524, 83.164]),
    (A, C, RARE, [15.519, 15.551, 15.552, 10.752, 41.503, 82.855]),
    (B, [20, 20, 20], EVEN, [10.420, 20.806, 31.269, 20.855, 20.899, 20.850]),
    (B, [20, 20, 20], RARE, [10.419, 20.949, 31.314, 20.919, 20.753, 21.085]),
    (B, C, EVEN, [10.395, 20.762, 31.142, 10.393, 41.530, 83.101]),
    (B, C, RARE, [10.300, 20.629, 30.966, 10.664, 41.303, 82.738]),
    (A, [10, 30, 100], EVEN, [15.542, 15.554, 15.572, 10.384, 31.254, 103.673]),
    (C, [20, 20, 20], MIDDLE, [10.404, 41.719, 83.406, 20.929, 20.885, 20.843]),
    (C, [5, 30, 25], EVEN, [10.491, 41.982, 83.890, 5.388, 31.506, 26.901]),
    ([50, 50, 50], [5, 30, 25], EVEN, [52.293, 52.308, 52.224, 5.419, 31.377, 26.394]),
    ([50, 50, 50], [5, 30, 25], MIDDLE, [52.496, 52.643, 52.555, 5.808, 31.499, 26.607]),
    (D, [20, 45, 15], MOST, [5.186, 31.225, 72.773, 20.843, 46.683, 15.981]),
    (D, [20, 45, 15], [0.75, 0.1, 0.15], [5.205, 31.247, 72.925, 20.863, 47.031, 15.571]),
    (D, [20, 45, 15], [0.1, 0.15, 0.75], [5.174, 31.084, 72.827, 20.889, 46.997, 15.217]),
    (D, [20, 15, 45], MOST, [5.225, 31.440, 73.180, 20.996, 15.628, 47.191]),
    (D, [45, 20, 15], MOST, [5.205, 31.374, 72.992, 47.142, 20.813, 16.354]),
    (D, [15, 45, 20], MOST, [5.156, 31.097, 72.474, 15.601, 46.520, 20.921]),
    (A, [10, 20, 15], EVEN, [15.626, 15.624, 15.626, 10.408, 20.935, 15.700]),
    (D, [10, 25, 15], MOST, [5.212, 31.598, 73.177, 10.531, 25.942, 16.764]),
]
DFD_PRINTED = {
    1: [10.194, 10.202, 10.196, 15.071],
    2: [10.153, 10.163, 10.156, 40.575],
    3: [2.019, 23.269, 12.151, 17.083],
    4: [40.802, 20.380, 30.587, 25.385],
    5: [40.689, 20.387, 30.529, 50.837],
    6: [64.396, 26.888, 26.664, 6.769],
    7: [38.082, 19.645, 28.604, 16.443],
    8: [7.334, 62.061, 10.574, 2.784],
    9: [12.264, 0.915, 30.663, 20.317],
}
EFDM = {
    1: (A, [20, 20, 20], EVEN),
    2: ([40, 40, 40], [5, 30, 25], MIDDLE),
    3: (D, [10, 25, 15], MOST),
    4: ([4, 6, 19], [5, 1, 42], [0.23, 0.12, 0.65]),
}
# By configuration and total.
EFDM_PRINTED = {
    (1, 50): [23.767, 23.761, 23.783, 33.316, 33.214, 33.535],
    (1, 250): [16.025, 16.058, 16.050, 21.677, 21.571, 21.495],
    (2, 50): [30.166, 22.458, 30.295, 46.919, 24.821, 38.371],
    (2, 250): [55.684, 55.177, 55.860, 17.483, 42.280, 36.426],
    (3, 50): [3.612, 13.781, 47.126, 16.405, 20.250, 52.698],
    (3, 250): [6.123, 36.933, 86.361, 14.081, 30.658, 27.453],
    (4, 50): [5.991, 9.187, 28.908, 8.504, 15.614, 61.184],
    (4, 250): [4.436, 6.760, 21.947, 6.205, 7.732, 45.436],
}


def designs() -> Iterator[tuple[str, str, dict[str, Any], list[float]]]:
    for number, (alpha, tau, p, printed) in enumerate(EFD, 1):
        truth = {"alpha": alpha, "tau": tau, "p": p}
        yield "efd", str(number), {"params": truth, "rows": 100}, printed
    for number, printed in DFD_PRINTED.items():
        yield "dfd", str(number), {"params": DFD[number], "rows": 150}, printed
    for (number, total), printed in EFDM_PRINTED.items():
        truth = dict(zip(("alpha", "tau", "p"), EFDM[number], strict=True))
        yield "efdm", f"{number}-{total}", {"params": truth, "rows": 150, "totals": total}, printed


def main() -> None:
    given = flags(__doc__, 50)
    for model, label, design, printed in list(designs())[:: 15 if given.quick else 1]:
        name = f"mle-{model}-{label}"
        study = pms.simulation_study(model, estimators="mle", **design, **running(given, name))
        labels = elements(alpha=3, tau=len(printed) - 3 if model != "dfd" else 0)
        ours = study.table.loc["mle"].loc[labels]
        medians = study.replicates.groupby("quantity")["estimate"].median()[labels]
        table = ours[["true", "mean", "bias_mcse", "coverage"]].assign(
            median=medians, printed=printed
        )
        order = ["true", "mean", "printed", "bias_mcse", "median", "coverage"]
        inside = f"{ours['converged'].iloc[0]:.0%} inside the parameter space"
        show(f"{model.upper()} {label}: {inside}", pd.DataFrame(table[order]).T.clip(upper=1e6), 2)
        if name == "mle-efd-1":
            assert_near(ours["mean"], printed, ours["mean_se"], ours["replicates"].iloc[0])


if __name__ == "__main__":
    main()
