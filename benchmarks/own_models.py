"""Models that users write themselves, with no hand-made starting points."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import pymc_simplex as pms


def oils() -> tuple[pd.DataFrame, pd.Series]:
    """Stearic acid, linoleic acid and the rest, and each oil's macro-area."""
    table = pms.datasets.load("olive_oil")
    acids = pms.geometry.closure(table.select_dtypes("number"))[["stearic", "linoleic"]]
    return acids.assign(rest=1 - acids.sum(axis=1)), table["macro_area"]


def weights_by_area() -> pm.Model:
    x, macro_area = oils()
    area, areas = pd.factorize(macro_area)
    with pm.Model(coords={"part": list(x), "area": areas}) as model:
        alpha = pm.Exponential("alpha", 0.001, dims="part")
        tau = pm.Exponential("tau", 0.001, dims="part")
        p = pm.Dirichlet("p", [1, 1, 1], dims=("area", "part"))
        pms.EFD("x", alpha=alpha, p=p[area], tau=tau, observed=x.to_numpy())
    return model


def extended_builder() -> pm.Model:
    with pms.models.efd(oils()[0]) as model:
        assay = pm.Normal("assay", 0.024, 0.002)
        pm.Potential("agrees", pm.logp(pm.Normal.dist(assay, 0.001), model["alpha_share"][0]))
    return model


def hierarchical_counts() -> pm.Model:
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(8), 10)
    shares = rng.dirichlet(40 * np.array([0.4, 0.25, 0.2, 0.1, 0.05]), 8)
    counts = rng.multinomial(200, [rng.dirichlet(60 * each) for each in shares[site]])
    with pm.Model(coords={"part": list("abcde"), "site": range(8), "obs": range(80)}) as model:
        centre = pm.Dirichlet("centre", np.ones(5), dims="part")
        between = pm.LogNormal("between", 3, 1.5)
        share = pm.Dirichlet("share", between * centre, dims=("site", "part"))
        within = pm.LogNormal("within", 3, 1.5)
        pm.DirichletMultinomial(
            "counts", 200, within * share[site], observed=counts, dims=("obs", "part")
        )
    return model


def own_hybrid() -> pm.Model:
    truth = {"A": [[-26.4, 6.0], [6.0, -35.9]], "b": [0, 0], "beta": [-0.5, 0.5, 0]}
    x = pms.simulate("hybrid", truth, rows=100, random_seed=1).to_numpy()
    with pm.Model() as model:
        entries = pm.Normal("entries", 0, 100, shape=3)
        power = pm.Gamma("power", 2, 1, shape=2)
        beta = pt.concatenate([power - 1, [0.0]])
        pms.Hybrid("x", entries[np.array([[0, 2], [2, 1]])], [0, 0], beta, observed=x)
    return model


def own_bicompositional() -> pm.Model:
    truth = {"alpha": [4, 3, 5], "beta": [3, 5, 4], "gamma": 6}
    pairs = np.stack(pms.simulate("bicompositional", truth, rows=100, random_seed=1), 1)
    with pm.Model() as model:
        alpha = pm.LogNormal("alpha", 1, 1, shape=3)
        beta = pm.LogNormal("beta", 1, 1, shape=3)
        gamma = pm.Normal("gamma", 0, 10)
        pms.BicompositionalDirichlet("pair", alpha, beta, gamma, observed=pairs)
    return model


def autoregression() -> pm.Model:
    """Log-ratios that follow an AR(1) process, through ``scan``, which PyTensor must compile."""
    rng, steps = np.random.default_rng(0), 20
    path = np.cumsum(rng.normal(0, 0.3, (steps, 3)), 0)
    counts = rng.multinomial(40, np.exp(path) / np.exp(path).sum(1, keepdims=True))
    with pm.Model(coords={"obs": range(steps), "part": list("abc")}) as model:
        rho = pm.Beta("rho", 4, 2)
        shocks = pm.ZeroSumNormal("shocks", 0.3, dims=("obs", "part"))
        logs = pytensor.scan(
            lambda shock, last, rho: rho * last + shock,
            sequences=shocks,
            outputs_info=pt.zeros_like(shocks[0]),
            non_sequences=rho,
            return_updates=False,
        )
        shares = pm.math.softmax(logs, axis=-1)
        pm.Multinomial("counts", 40, shares, observed=counts, dims=("obs", "part"))
    return model


ON_THE_TAPE: dict[str, Callable[[], pm.Model]] = {
    "EFD with weights by area": weights_by_area,
    "Builder with a Potential": extended_builder,
    "Hierarchical Dirichlet-multinomial": hierarchical_counts,
    "Hybrid, own priors": own_hybrid,
    "Bicompositional, own priors": own_bicompositional,
}
