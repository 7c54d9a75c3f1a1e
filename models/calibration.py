"""Simulation-based calibration of the models, and of a likelihood that is wrong on purpose."""

from typing import Any

import numpy as np
import pandas as pd
import preliz as pz
from _study import flags, running, show

import pymc_simplex as pms

CENTRAL, TOTAL = pz.Dirichlet([8, 8, 8]), pz.Gamma(10, 0.25)
MEAN_FORM = {"mu": CENTRAL, "phi": pz.Gamma(10, 0.125), "w": pz.Beta(8, 4)}
SHARE_FORM = {"alpha_share": CENTRAL, "alpha_total": TOTAL, "tau_share": CENTRAL}
SHARE_FORM |= {"tau_total": pz.Gamma(10, 0.125), "p": pz.Dirichlet([3, 3, 3])}
PAIR_FORM = {"alpha_share": pz.Dirichlet([5] * 3), "beta_share": pz.Dirichlet([5] * 3)}
PAIR_FORM |= {"alpha_total": pz.Gamma(8, 1), "beta_total": pz.Gamma(8, 1), "gamma": pz.Normal(2, 5)}
HYBRID_FORM = {"A_diagonal": pz.Normal(-10, 5), "A_pairs": pz.Normal(0, 4), "b": pz.Normal(4, 3)}
HYBRID_FORM |= {"alpha": pz.Gamma(6, 4)}
SMALL_FORM = {"mu": CENTRAL, "phi": pz.Gamma(10, 0.125)}
SCALED_FORM = {"log_mean": pz.Normal(0, 1), "typical_alpha": pz.Gamma(4, 0.5)}
SCALED_FORM |= {"alpha_spread": pz.HalfNormal(1)}
CLUSTER_FORM = {"log_shift": pz.Normal(0, 0.6), "typical_phi": pz.Gamma(10, 0.2)}
NORMAL_FORM = {"omega": pz.Gamma(5, 200)}
TIMES = pd.DataFrame({"t": np.sort(np.random.default_rng(0).integers(60, size=40))})
IN_TIME = {"model": "dirichlet", "covariates": TIMES}
SMOOTH_FORM = SMALL_FORM | {"slope": pz.Normal(0, 0.3), "s_t_sd": pz.HalfNormal(0.5)}
WALK_FORM = SMALL_FORM | {"rw_t_sd": pz.HalfNormal(0.1)}
REVERTING_FORM = SMALL_FORM | {"ar_t_sd": pz.HalfNormal(0.2), "ar_t_rho": pz.Beta(4, 2)}


def too_wide(truth: dict[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Rows of an FD with 70% of the stated concentrations."""
    wrong = {"alpha": 0.7 * truth["alpha"], "tau": 0.7 * truth["tau"], "p": truth["p"]}
    return pms.simulate("fd", wrong, rows=40, random_seed=rng).to_numpy()


# The others are slower, and take half as many replicates.
QUICK = ("fd", "wrong", "efd", "dfd", "fd-15", "dfd-15", "efdm")
DESIGNS: dict[str, dict[str, Any]] = {
    "fd": {"model": "fd", "priors": MEAN_FORM},
    "wrong": {"model": "fd", "priors": MEAN_FORM, "simulator": too_wide},
    "efd": {"model": "efd", "priors": SHARE_FORM},
    "dfd": {"model": "dfd", "priors": MEAN_FORM | {"weights": pz.Dirichlet([3] * 6)}},
    # So few rows, with flat priors on the weights and on w, often leave several modes.
    "fd-15": {"model": "fd", "priors": SMALL_FORM, "rows": 15},
    "dfd-15": {"model": "dfd", "priors": SMALL_FORM, "rows": 15},
    "scaled_dm": {"model": "scaled_dm", "priors": SCALED_FORM, "totals": 100, "parts": 4},
    "clusters": {"model": "dirichlet", "priors": CLUSTER_FORM, "clusters": 2},
    "dm-clusters": {"model": "dm", "priors": CLUSTER_FORM, "clusters": 2, "totals": 100},
    "normal-clusters": {"model": "logistic_normal", "priors": NORMAL_FORM, "clusters": 2},
    "smooth": IN_TIME | {"formula": "~ s(t, k=10)", "priors": SMOOTH_FORM},
    "walk": IN_TIME | {"formula": "~ rw(t)", "priors": WALK_FORM},
    "autoregression": IN_TIME | {"formula": "~ ar(t)", "priors": REVERTING_FORM},
    "logistic_t": {"model": "logistic_t", "priors": NORMAL_FORM},
    "efdm": {"model": "efdm", "priors": SHARE_FORM, "totals": 100},
    "hybrid": {"model": "hybrid", "priors": HYBRID_FORM},
    "bicompositional": {"model": "bicompositional", "priors": PAIR_FORM},
}


def main() -> None:
    given, lines = flags(__doc__, cases=list(DESIGNS)), {}
    for name in given.only[: 2 if given.quick else None]:
        design = DESIGNS[name]
        arguments = running(given, f"calibration-{name}")
        arguments["replicates"] //= 1 if name in QUICK else 2
        result = pms.calibrate(**{"rows": 40} | design, **arguments)
        lines[name] = {
            "passed": result.ok,
            "replicates": len(result.ranks),
            "quantities": len(result.table),
            "least p-value": result.table["p_value"].min(),
            "converged": result.converged,
            "errors": len(result.failures),
        }
        if not given.quick:
            pms.plots.ranks(result)[0].figure.savefig(given.results / f"ranks-{name}.png")
    show("Calibration", pd.DataFrame(lines).T.infer_objects(), 4)
    for name, line in lines.items():
        # Two replicates are too few to show the wrong likelihood.
        assert line["passed"] == (name != "wrong") or (given.quick and name == "wrong"), name


if __name__ == "__main__":
    main()
