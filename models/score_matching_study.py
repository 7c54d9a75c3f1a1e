"""Score matching on the sixteen simulation models of Scealy and Wood: their tables 4 to 8.

Each line gives an estimator's error in some parameters over the printed one: the standard deviation
in tables 4 and 6, and the RMSE in the others. Models 2 and 3 have no table, and get the RMSE
itself. Table 8 has the parts of model 12 in the reverse order of table 1, so we swap its rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from _study import flags, show
from tqdm import tqdm

import pymc_simplex as pms

BETA = [-0.8, -0.85, 0, -0.2, 0]
MODEL_2 = {"A": [[-63602, 15145], [15145, -5694]], "b": [0, 0], "beta": [-0.75] * 3}
MODEL_3 = {"A": [[-26.3678, 5.9598], [5.9598, -35.8885]], "b": [0, 0], "beta": [0] * 3}
WEIGHTS = ["capped_min", "capped_product", "product", "min"]  # Their estimators 1 to 4.

# By model, rows and total: for each of WEIGHTS, and then the factorial estimator, the error in
# a11 and a22, or in a11 and b1 for table 6.
TABLE_4 = {
    (1, 92, None): [(74004, 5523.1), (92969, 6172.9), (1318900, 73205), (222870, 14120)],
    (13, 92, 2000): [(95210, 7673.1), (99687, 7667.6), (2306000, 89574), (235350, 15929)],
    (1, 1000, None): [(16120, 1080.4), (17774, 1131.1), (45000, 2701.2), (28408, 1716.4)],
}
TABLE_5 = {
    (14, 100, 2000): [40292, 4458.3, 41156, 4395.8, 134460, 12371, 61136, 7876.1, 2403000, 176500],
    (14, 1000, 2000): [15682, 977.99, 15727, 991.77, 23618, 1794.4, 22281, 1658.6, 177990, 14532],
    (14, 10000, 2000): [15271, 727.93, 15320, 757.45, 25713, 1769, 23282, 1571.2, 14629, 1143.3],
    (15, 100, 2000): [6.0739, 8.3369, 5.939, 8.188, 8.6041, 11.956, 8.7795, 12.042, 8.9317, 12.431],
    (15, 1000, 2000): [1.811, 2.457, 1.781, 2.417, 2.333, 3.352, 2.408, 3.426, 2.406, 3.455],
    (15, 10000, 2000): [
        0.5801,
        0.8309,
        0.5569,
        0.8032,
        0.7578,
        1.061,
        0.7811,
        1.096,
        0.7516,
        1.044,
    ],
    (15, 100, 30): [8.1064, 11.923, 8.1064, 11.923, 10.041, 14.485, 9.856, 14.927, 729.39, 960.01],
    (15, 1000, 30): [7.6144, 11.665, 7.6144, 11.665, 9.8012, 14.553, 9.1933, 15.045, 5.762, 8.370],
    (15, 10000, 30): [7.6345, 11.714, 7.6345, 11.714, 9.8695, 14.665, 9.2256, 15.134, 1.565, 2.287],
}
TABLE_6 = {
    4: [(256.07, 45.131), (259.99, 47.422), (364.22, 74.037), (272.43, 47.911)],
    5: [(39.862, 7.9481), (43.294, 9.347), (120.13, 33.692), (52.132, 10.813)],
    6: [(7.1114, 3.883), (7.2318, 4.1051), (14.377, 10.128), (9.3729, 5.2514)],
}
# For each of WEIGHTS, and then the moment estimator, the error in the first and the last beta.
TABLES_7_AND_8 = {
    7: [(0.0820, 92.1), (0.0902, 82.8), (0.112, 132), (0.0909, 106), (0.131, 173)],
    16: [(12.0, 4180), (1.02, 249), (0.609, 180), (1.24, 370), (0.125, 139)],
    8: [(0.034, 0.0336), (0.271, 0.273), (0.405, 0.389), (0.0279, 0.0275), (0.0137, 0.0198)],
    9: [(0.175, 0.178), (0.176, 0.179), (0.18, 0.182), (0.177, 0.18), (0.468, 0.501)],
    10: [(0.0232, 0.333), (0.19, 0.954), (0.327, 6.36), (0.0191, 0.97), (0.0219, 1.38)],
    11: [(0.0163, 0.248), (0.0284, 0.329), (0.0312, 0.933), (0.0143, 0.59), (0.021, 1.31)],
    12: [(0.0291, 0.449), (0.311, 2.84), (4.05, 27), (0.0242, 1.32), (0.0166, 0.446)],
}
# Table 3: the caps of the first two weights.
CAPS = {
    **dict.fromkeys((1, 13), (0.01, 1e-4)),
    **dict.fromkeys((2, 14, 7, 16), (0.01, 1e-3)),
    **dict.fromkeys((3, 15), (0.1, 0.02)),
    **{4: (0.1, 2e-7), 5: (0.02, 1e-7), 6: (0.02, 1e-7), 8: (0.002, 1e-8), 9: (0.17, 6e-6)},
    **{10: (0.002, 2e-9), 11: (0.005, 2e-7), 12: (0.001, 5e-11)},
}
RARE_PARTS = {8: 10, 9: 0, 10: 5, 11: 2, 12: 8}  # How many of the ten have a beta of -0.8, not 9.


@dataclass(frozen=True)
class Design:
    model: int
    rows: int
    total: int | None
    truth: dict[str, Any]
    printed: Any = None

    @property
    def is_dirichlet(self) -> bool:
        return "A" not in self.truth

    def tables(self, count: int, rng: np.random.Generator) -> np.ndarray:
        size = count * self.rows
        if self.is_dirichlet:
            rows = rng.dirichlet(np.add(self.truth["beta"], 1), size)
        else:
            rows = pms.simulate("hybrid", self.truth, rows=size, random_seed=rng).to_numpy()
        rows = rows if self.total is None else rng.multinomial(self.total, rows)
        return rows.reshape(count, self.rows, -1)

    def estimators(self) -> dict[str, dict[str, Any]]:
        common: dict[str, Any] = {"estimator": "dirichlet"}
        if not self.is_dirichlet:
            common = {"beta": self.truth["beta"], "b": None if self.model in TABLE_6 else 0}
        pairs = zip(WEIGHTS, [*CAPS[self.model], None, None], strict=True)
        found = {weight: common | {"weight": weight, "cap": cap} for weight, cap in pairs}
        if self.model in (14, 15):
            found["factorial"] = common | {"estimator": "factorial"}
        if self.is_dirichlet:
            found["moments"] = {"estimator": "dirichlet_moments"}
        return found

    def reported(self, params: dict[str, Any]) -> np.ndarray:
        if self.is_dirichlet:
            return np.array(params["beta"])[[0, -1]]
        second = params["b"][0] if self.model in TABLE_6 else params["A"][1][1]
        return np.array([params["A"][0][0], second])

    def errors(self, count: int) -> dict[str, np.ndarray]:
        tables, found = self.tables(count, np.random.default_rng([self.model, self.rows])), {}
        for name, options in self.estimators().items():
            estimates = [self.reported(pms.score_matching(t, **options).params) for t in tables]
            gaps = np.array(estimates) - self.reported(self.truth)
            by_sd = self.model in (1, 13, *TABLE_6)
            found[name] = gaps.std(0, ddof=1) if by_sd else np.sqrt((gaps**2).mean(0))
        return found


def designs() -> Iterator[Design]:
    model_1 = pms.score_matching(pms.datasets.load("microbiome"), beta=BETA, b=0, cap=0.01).params
    for key, printed in TABLE_4.items():
        yield Design(*key, model_1, printed)
    yield from (Design(2, 1000, None, MODEL_2), Design(3, 1000, None, MODEL_3))
    for key, flat in TABLE_5.items():
        yield Design(*key, MODEL_2 if key[0] == 14 else MODEL_3, np.reshape(flat, (-1, 2)))
    for (model, printed), size in zip(TABLE_6.items(), (5000, 500, 50), strict=True):
        truth = {"A": -size * np.eye(9), "b": np.full(9, 0.08 * size), "beta": np.zeros(10)}
        yield Design(model, 1000, None, truth, printed)
    for model, printed in TABLES_7_AND_8.items():
        if model in RARE_PARTS:
            beta = np.where(np.arange(10) < RARE_PARTS[model], -0.8, 9.0)
            yield Design(model, 1000, None, {"beta": beta}, printed)
        else:
            yield Design(
                model, 92, 2000 if model == 16 else None, {"beta": [-0.5, 0.7, 540]}, printed
            )


def main() -> None:
    given, ratios = flags(__doc__), {}
    chosen = [d for d in designs() if not given.quick or (d.rows, d.total) == (1000, 30)]
    for design in tqdm(chosen, disable=None):
        errors = design.errors(40 if given.quick else given.replicates)
        table = pd.DataFrame(errors, ["first", "second"]).T
        if design.printed is None:
            show(f"Model {design.model}: RMSE of a11 and a22", table)
        else:
            ratios[design.model, design.rows, design.total or 0] = (
                table / np.array(design.printed)
            ).T
    found = pd.concat(ratios, names=["model", "rows", "total", "parameter"])
    show("Our error over the printed one", found, 2)
    show("Medians", found.median().to_frame("ratio"), 2)
    # With 40 tables an RMSE has a relative error of 11%.
    assert (abs(found.median() - 1) < 0.33).all()


if __name__ == "__main__":
    main()
