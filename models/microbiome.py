"""The hybrid model of gut bacteria: Scealy and Wood's tables 9 to 11, and the full posterior."""

import time

import numpy as np
import pandas as pd
from _study import flags, show

import pymc_simplex as pms

BETA = [-0.8, -0.85, 0, -0.2, 0]
UPPER = np.triu_indices(4)
PRINTED = {
    "estimate": [
        *(-127480, 14068.4, 1782.26, -240.077, -8191.17),
        *(-8.00268, 374.694, -46.6387, 9.02763, -39.2089),
    ],
    "z": [-5.39, 1.49, 2.41, -0.4, -2.17, -0.0505, 1.78, -2.23, 0.758, -2.06],
    "KS hybrid": [0.12, 0.085, 0.064, 0.15, 0.063],
    "KS Dirichlet": [0.056, 0.45, 0.48, 0.44, 0.45],
    "mean": [0.001, 0.004, 0.1, 0.1, 0.8],
    "sd": [0.002, 0.006, 0.09, 0.09, 0.1],
}


def timed_fit(counts: pd.DataFrame, model: str, **options: object) -> pms.Fit:
    start = time.perf_counter()
    fit = pms.fit(counts, model, random_seed=1, **options)
    print(f"\n{model} took {time.perf_counter() - start:.1f} s. {fit.diagnose()}")
    return fit


def main(quick: bool) -> None:
    counts = pms.datasets.load("microbiome")
    matched = pms.score_matching(counts, beta=BETA, b=0, cap=0.01)
    fit = timed_fit(counts, "hybrid", beta=BETA, b=0, chains=2 if quick else 4)
    draws = fit.idata["posterior"]["A"].to_numpy()[..., UPPER[0], UPPER[1]]
    estimate, errors = matched.params["A"][UPPER], matched.se["A"][UPPER]
    table = {
        "paper": PRINTED["estimate"],
        "ours": estimate,
        "paper z": PRINTED["z"],
        "our z": estimate / errors,
        "our SE": errors,
        "posterior mean": draws.mean((0, 1)),
        "posterior SD": draws.std((0, 1)),
    }
    names = [f"a{i + 1}{j + 1}" for i, j in zip(*UPPER, strict=True)]
    print("\nTable 9", pd.DataFrame(table, names).to_string(float_format="{:.6g}".format), sep="\n")

    np.testing.assert_allclose(estimate, PRINTED["estimate"], rtol=1e-5)
    rows = pms.simulate("hybrid", matched.params, rows=20_000, random_seed=1)
    rounded, observed = (2000 * rows).round() / 2000, pms.geometry.closure(counts)
    moments = {
        f"{side} {name}": np.asarray(figures)
        for name, of in (("mean", pd.DataFrame.mean), ("sd", pd.DataFrame.std))
        for side, figures in (
            ("data", of(observed)),
            ("paper", PRINTED[name]),
            ("our", of(rounded)),
        )
    }
    show("Table 11, for the hybrid model", pd.DataFrame(moments, counts.columns), 4)

    def statistics(fitted: pms.Fit | pms.ScoreMatch) -> pd.Series:
        return pms.marginal_ks(fitted, size=5000 if quick else 100_000, random_seed=1)["statistic"]

    checks = {
        "paper hybrid": PRINTED["KS hybrid"],
        "our hybrid": statistics(matched),
        "paper Dirichlet": PRINTED["KS Dirichlet"],
        "our Dirichlet": statistics(pms.score_matching(counts, estimator="dirichlet_moments")),
        "posterior": statistics(fit),
    }
    if not quick:
        of_counts = timed_fit(counts, "hybrid_multinomial")
        print(of_counts.summary("beta").iloc[:, :4].round(2))
        # Past a cliff, a distant mode would take the mass from the pooled part.
        means = of_counts.predict(rows=1, mean=True, draws=4000).sel(part=of_counts.parts[-1])
        print(f"The pooled part's mean runs from {means.min():.2f} to {means.max():.2f}.")
        assert abs(means - means.mean()).max() < 0.1
        checks["posterior of counts"] = statistics(of_counts)
    print("\nTable 10", pd.DataFrame(checks).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main(flags(__doc__, None).quick)
