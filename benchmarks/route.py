"""One timed fit in this process: ``route.py ROUTE CASE.json SEED [DRAWS]`` prints its figures.

Every route first imports PyMC, nutpie and ArviZ, so that the clock starts at the call.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from arviz_stats.base import array_stats

CHAINS, TUNE = 4, 500


def mixture_model(case: dict[str, Any]) -> pm.Model:
    """The default priors, carried to log alpha and log tau, where the posterior has no kink."""
    x, raises = np.array(case["x"]), np.array(case["raises"])
    n_parts = x.shape[1]
    with pm.Model() as model:
        alpha = pm.HalfFlat("alpha", shape=n_parts)
        tau = pm.HalfFlat("tau", shape=len(case["tau"][0]))
        weights = pm.Dirichlet("weights", np.ones(len(raises)))
        if case["extended"]:
            totals = pt.stack([alpha.sum(), tau.sum()])
            prior = (-pt.log1p((totals / 1000) ** 2) - (n_parts - 1) * pt.log(totals)).sum()
        else:
            order = raises[0].sum()
            phi, pull = alpha.sum() + order * tau[0], weights @ raises / order
            room = ((alpha + order * tau[0] * pull) / phi / pull).min()
            prior = (1e-4 - 1 - n_parts) * pt.log(phi) - 1e-4 * phi - pt.log(room)
        pm.Potential("prior", prior)
        shapes = alpha + raises * tau
        if case["counts"]:
            components = pm.DirichletMultinomial.dist(x.sum(1)[:, None], shapes)
        else:
            components = pm.Dirichlet.dist(shapes)
        pm.Mixture("x", weights, components, observed=x)
    return model


def starts(case: dict[str, Any]) -> list[dict[str, np.ndarray]]:
    names = ("alpha", "tau", "weights")
    return [{name: np.array(case[name][chain]) for name in names} for chain in range(CHAINS)]


def with_pymc(case: dict[str, Any], seed: int, draws: int) -> tuple[Any, dict[str, float]]:
    with mixture_model(case):
        trace = pm.sample(
            draws,
            tune=min(TUNE, draws),
            chains=CHAINS,
            cores=2,
            nuts_sampler="pymc",
            init="adapt_full",
            initvals=starts(case),
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    return trace.posterior, {}


def with_nutpie(case: dict[str, Any], seed: int, draws: int) -> tuple[Any, dict[str, float]]:
    compiled = nutpie.compile_pymc_model(
        mixture_model(case), initial_points=starts(case)[0], jitter_rvs=set()
    )
    trace = nutpie.sample(
        compiled,
        draws=draws,
        tune=min(TUNE, draws),
        chains=CHAINS,
        seed=seed,
        progress_bar=False,
        adaptation="low_rank",
    )
    return trace.posterior, {}


def with_product(case: dict[str, Any], seed: int, draws: int) -> tuple[Any, dict[str, float]]:
    import pymc_simplex as pms
    from pymc_simplex.inference import nuts

    run, spent = nuts.run, []

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        chains = run(*arguments)
        spent.append(time.perf_counter() - began)
        return chains

    nuts.run = timed
    fit = pms.fit(
        np.array(case["x"]), case["model"], draws=draws, random_seed=seed, progressbar=False
    )
    posterior = fit.idata.posterior.to_dataset()
    weights = posterior["weights" if "weights" in posterior else "p"]
    figures = {"sampling": sum(spent), "attempts": len(spent), "ok": float(fit.diagnose().ok)}
    return posterior.assign(weights=weights), figures


def main(route: str, path: str, seed: str, draws: str = "1000") -> None:
    case = json.loads(Path(path).read_text())
    function = {"product": with_product, "pymc": with_pymc, "nutpie": with_nutpie}[route]
    began = time.perf_counter()
    posterior, figures = function(case, int(seed), int(draws))
    figures["seconds"] = time.perf_counter() - began
    arrays = [posterior[name].to_numpy() for name in ("alpha", "tau", "weights")]
    series = np.concatenate([each.reshape(*each.shape[:2], -1) for each in arrays], -1)
    figures["ess"] = float(array_stats.ess(series, chain_axis=0, draw_axis=1, method="bulk").min())
    print(json.dumps(figures | {"mean_alpha": float(series[..., 0].mean())}))


if __name__ == "__main__":
    main(*sys.argv[1:])
