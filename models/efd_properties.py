"""Two properties of the EFD in Ascari (2019): complete neutrality (proposition 17), and the
conditional means of his figure 3.10 beside those of simulated rows."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _study import flags, show

import pymc_simplex as pms

ALPHA = np.array([2.0, 3, 4, 5])
# p, tau, and whether the proposition gives complete left and complete right neutrality.
CASES = {
    "all but the last like a Dirichlet": ([0.1, 0.15, 0.2, 0.55], [1, 1, 1, 7], [True, False]),
    "all but the first like a Dirichlet": ([0.4, 0.15, 0.2, 0.25], [7, 1, 1, 1], [False, True]),
    "all the weight on the last": ([0, 0, 0, 1], [2, 3, 4, 7], [True, True]),
    "none of these": ([0.1, 0.15, 0.2, 0.55], [1, 1, 2, 7], [False, False]),
}
FIGURE = {"alpha": [2, 2, 2, 2], "tau": [1, 4, 70, 3], "p": [0.1, 0.5, 0.05, 0.35]}
BINS = 20


def neutrality() -> None:
    laws = (pms.properties("efd", alpha=ALPHA, p=p, tau=tau) for p, tau, _ in CASES.values())
    table = pd.DataFrame([law.complete_neutrality().to_series() for law in laws], list(CASES))
    show("Complete neutrality", table)
    assert table.to_numpy().tolist() == [expected for *_, expected in CASES.values()]


def conditional_means(rows: int) -> pd.DataFrame:
    """Of the subcomposition of the first three parts, given the fourth."""
    law, table = (
        pms.properties("efd", **FIGURE),
        pms.simulate("efd", FIGURE, rows=rows, random_seed=1),
    )
    shares = pms.geometry.closure(table[["x1", "x2", "x3"]]).assign(x4=table["x4"])
    bins = shares.groupby(pd.qcut(table["x4"], BINS), observed=True)
    found = {}
    for _, inside in bins:
        # The curve bends within a bin, so it is averaged over that bin's values.
        places = inside["x4"].quantile((np.arange(9) + 0.5) / 9)
        exact = np.mean([law.conditional({"x4": x}).mean() for x in places], 0)
        own = inside[["x1", "x2", "x3"]]
        columns = {"exact": exact, "simulated": own.mean(), "z": (own.mean() - exact) / own.sem()}
        found[inside["x4"].mean()] = pd.DataFrame(columns).unstack()
    return pd.DataFrame(found).T.rename_axis("x4")


def main() -> None:
    given = flags(__doc__, 1)
    neutrality()
    table = conditional_means(20_000)
    show("Each part's mean share among the first three, given the fourth", table)
    assert table["z"].abs().max(axis=None) < 4  # Of 60 normal values.
    if not given.quick:
        ax = table["exact"].plot(ylabel="Mean share among the first three parts")
        ax.plot(table["simulated"], "k.")
        given.results.mkdir(parents=True, exist_ok=True)
        plt.savefig(given.results / "conditional-means.png")


if __name__ == "__main__":
    main()
