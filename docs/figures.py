"""Draw the figures of the README and the manual."""

import warnings
from pathlib import Path
from typing import Literal

import matplotlib.pyplot as plt
import mpltern  # noqa: F401

import pymc_simplex as pms

FOLDER = Path(__file__).with_name("figures")
TABLES = 6


def oils() -> None:
    table = pms.datasets.load("olive_oil")
    fit = pms.fit(table, "efd", parts=["stearic", "linoleic"], rest=True, random_seed=1)
    pms.plots.ternary(fit).figure.savefig(FOLDER / "oils.png", dpi=90)


def priors(choice: Literal["weak"] | None, name: str) -> None:
    # Priors that follow the parts' sizes see a table like this one.
    table = pms.simulate("dirichlet", {"alpha": [3, 3, 3]}, rows=100, random_seed=1)
    models = [
        "dirichlet",
        "fd",
        "dfd",
        "efd",
        "edfd",
        "logistic_normal",
        "basis_independent",
        "hybrid",
    ]
    figure, grid = plt.subplots(
        len(models), TABLES, figsize=(9, 1.2 * len(models)), subplot_kw={"projection": "ternary"}
    )
    for model, axes in zip(models, grid, strict=True):
        tree = pms.prior_predictive(table, model, priors=choice, draws=TABLES, random_seed=1)
        for ax, rows in zip(axes, tree["prior_predictive"]["x"][0].to_numpy(), strict=True):
            ax.scatter(*rows.T, s=9, color="#0072B2", alpha=0.5, linewidths=0, clip_on=False)
            for axis in (ax.taxis, ax.laxis, ax.raxis):
                axis.set_ticks([])
        axes[0].text(-0.1, 0.5, model, transform=axes[0].transAxes, ha="right", va="center")
    figure.subplots_adjust(0.17, 0.02, 0.99, 0.98, 0.1, 0.2)
    figure.savefig(FOLDER / name, dpi=85)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pms.DataNotice)
    oils()
    priors(None, "priors.png")
    priors("weak", "weak-priors.png")
