"""The DFD configurations of Ascari (2019, table 4.5), which two studies use."""

from typing import Any

import numpy as np


def dfd(alpha: list[float], tau: float, weights: list[float]) -> dict[str, Any]:
    """The clusters' weights come as in Ascari: the diagonal, then the upper triangle."""
    p = np.diag(np.array(weights[:3], float))
    p[np.triu_indices(3, 1)] = weights[3:]
    return {"alpha": alpha, "tau": tau, "p": (p + p.T) / 2 / p.sum()}


DFD = {
    1: dfd([10, 10, 10], 15, [1, 1, 1, 2, 2, 2]),
    2: dfd([10, 10, 10], 40, [1, 1, 1, 2, 2, 2]),
    3: dfd([2, 23, 12], 17, [8, 16, 18, 10, 40, 8]),
    4: dfd([40, 20, 30], 25, [0, 16, 26, 40, 0, 18]),
    5: dfd([40, 20, 30], 50, [0, 16, 26, 40, 0, 18]),
    6: dfd([100, 40, 40], 15, [22, 17, 15, 15, 10, 20]),
    7: dfd([40, 20, 30], 18, [0, 0, 0, 30, 19, 51]),
    8: dfd([10, 100, 14], 8, [10, 15, 15, 10, 40, 10]),
    9: dfd([12, 0.9, 30], 20, [8, 16, 18, 10, 40, 8]),
}
