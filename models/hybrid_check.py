"""The hybrid posterior against Metropolis's sampler on a log-density by brute-force quadrature.

Neither that sampler nor its integrals use the package. Three parts have beta estimated, on a
tanh-sinh rule. Five and six have it fixed, on a Gauss-Jacobi rule.
"""

import warnings
from collections.abc import Callable

import arviz_stats
import numpy as np
import pandas as pd
import pymc as pm
from _study import flags, show
from scipy import special, stats

import pymc_simplex as pms

THREE = {"A": [[-12.0, 6], [6, 3]], "b": [2.0, -5], "beta": [0.3, -0.3, 0.8]}
FIVE = {"A": np.diag([-14.0, -8, 2, -10]) + 2, "b": [3.0, 1, -5, 2], "beta": [0.5, -0.4, 0, 1, 0]}
SIX = {"A": np.diag([-14.0, -8, -4, -10, -6]), "b": [3.0, 1, -2, 2, 0], "beta": [*FIVE["beta"], 0]}
# The truth, whether the rows are counts, and whether A is concave.
CASES = [
    *((truth, counts, False) for truth in (THREE, FIVE) for counts in (False, True)),
    *((THREE, False, True), (FIVE, True, True), (SIX, False, True)),
]
ROWS, TOTAL, CHAINS, MAX_Z = 120, 12, 64, 4.0


def rule(beta: np.ndarray | None, n_parts: int) -> tuple[np.ndarray, np.ndarray]:
    """The logs of points on the simplex, and of their weights, by breaking a stick."""
    breaks = []
    for k in range(n_parts - 1):
        if beta is None:
            steps = 0.11 * np.arange(-38, 39)
            logs = special.log_expit(np.outer([1, -1], np.pi * np.sinh(steps)))
            weights = np.log(0.11 * np.pi * np.cosh(steps)) + logs[0] + logs[1] * (n_parts - 1 - k)
        else:
            a, c = beta[k] + 1, (beta[k + 1 :] + 1).sum()
            x, weights = special.roots_jacobi(11 if n_parts < 6 else 8, c - 1, a - 1)
            logs, weights = np.log([(1 + x) / 2, (1 - x) / 2]), np.log(weights / 2 ** (a + c - 1))
        breaks.append(np.vstack([logs, weights]))
    at = np.indices([each.shape[1] for each in breaks]).reshape(len(breaks), -1)
    taken, left, weights = np.stack([each[:, i] for each, i in zip(breaks, at, strict=True)], 1)
    zero = np.zeros((1, at.shape[1]))
    return (np.vstack([taken, zero]) + np.vstack([zero, left.cumsum(0)])).T, weights.sum(0)


def statistics(log_u: np.ndarray, with_logs: bool) -> np.ndarray:
    """What A_diagonal, A_pairs, b and beta multiply."""
    v = np.exp(log_u[:, :-1])
    first, second = np.triu_indices(v.shape[1], 1)
    return np.hstack([v**2, 2 * v[:, first] * v[:, second], v, *[log_u] * with_logs])


def log_prior_of(fit: pms.Fit, ours: np.ndarray, concave: bool) -> Callable[..., np.ndarray]:
    """Of A's entries and b. Wishart's is linear in them on its cone, which the draws show."""

    def widths(*names: str) -> np.ndarray:
        return np.concatenate([fit.model[each].owner.inputs[-1].eval() for each in names])

    if not concave:
        of_all = widths("A_diagonal", "A_pairs", "b")
        size = fit.idata["posterior"].sizes["free_part"]
        # With beta fixed, the diagonal has a Student's t.
        is_heavy = (np.arange(len(of_all)) < size) & ("beta" not in fit.idata["posterior"])
        nu = np.where(is_heavy, max((size - 1) / 2, 1), np.inf)
        return lambda points: stats.t.logpdf(points / of_all, nu).sum(1)
    posterior, of_b = fit.idata["posterior"], widths("b")
    trace = posterior["A_pivot"].sum("free_part") + (posterior["A_factor"] ** 2).sum("pair")
    size = len(of_b)
    first, second = (np.r_[:size, at] for at in np.triu_indices(size, 1))
    slopes = np.linalg.lstsq(ours[0, :, : len(first)], trace.to_numpy()[0])[0]

    def log_prior(points: np.ndarray) -> np.ndarray:
        entries, b = np.hsplit(points, [len(first)])
        A = np.zeros((len(points), size, size))
        A[:, second, first] = entries
        outside = np.where(np.linalg.eigvalsh(A)[:, -1] > 0, np.inf, 0.0)
        return -(entries @ slopes + ((b / of_b) ** 2).sum(1)) / 2 - outside

    return log_prior


def compared(truth: dict, counts: bool, concave: bool, steps: int) -> dict[str, float]:
    name, n_parts = "hybrid_multinomial" if counts else "hybrid", len(truth["beta"])
    beta = None if n_parts == 3 else np.array(truth["beta"], float)
    table = pms.simulate(name, truth, rows=ROWS, totals=TOTAL if counts else None, random_seed=1)
    fit = pms.fit(table, name, beta=beta, concave=concave, random_seed=1, progressbar=False)
    names = ["A_diagonal", "A_pairs", "b", *["alpha"] * (beta is None)]
    ours = np.concatenate([fit.idata["posterior"][each] for each in names], -1)
    log_prior, n_unbounded = log_prior_of(fit, ours, concave), (n_parts - 1) * (n_parts + 2) // 2
    log_u, log_weights = rule(beta, n_parts)
    at_nodes, x = statistics(log_u, beta is None), table.to_numpy()
    powers = np.exp(x @ log_u.T) if counts else None

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        natural = points - (np.arange(points.shape[1]) >= n_unbounded)
        terms = natural @ at_nodes.T + log_weights
        log_c = special.logsumexp(terms, 1)
        if counts:
            return np.log(np.exp(terms - log_c[:, None]) @ powers.T + 1e-300).sum(1)
        return natural @ statistics(np.log(x), beta is None).sum(0) - ROWS * log_c

    def log_posterior(points: np.ndarray) -> np.ndarray:
        prior = stats.gamma.logpdf(points[:, n_unbounded:], 2, scale=2).sum(1)
        return prior + log_prior(points[:, :n_unbounded]) + log_likelihood(points)

    rng, flat = np.random.default_rng(2), ours.reshape(-1, ours.shape[-1])
    root = np.linalg.cholesky(np.cov(flat.T)) * 2.0 / np.sqrt(flat.shape[1])
    points, kept = rng.choice(flat, CHAINS), []
    logp = log_posterior(points)
    for _ in range(steps):
        proposed = points + rng.standard_normal(points.shape) @ root.T
        found = log_posterior(proposed)
        moves = rng.standard_exponential(CHAINS) > logp - found
        points, logp = np.where(moves[:, None], proposed, points), np.where(moves, found, logp)
        kept.append(points)
    # The chains start from our draws, so the first third, in which they forget those, is dropped.
    theirs = np.stack(kept[steps // 3 :], 1)

    def z_scores(values: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        own = arviz_stats.mcse(np.moveaxis(values[0], -1, 0), chain_axis=1, draw_axis=2)
        by_chain = values[1].mean(1)
        return (values[0].mean((0, 1)) - by_chain.mean(0)) / np.hypot(own, stats.sem(by_chain))

    # The brute-force density is the distribution's own logp, up to a constant.
    few = fit.idata["posterior"].isel(chain=0, draw=[0, 300, 600])
    family = (lambda *p: pms.HybridMultinomial.dist(TOTAL, *p)) if counts else pms.Hybrid.dist
    betas = few["beta"].values if beta is None else [beta] * 3
    own = [
        pm.logp(family(*p), x).sum().eval(mode="FAST_COMPILE")
        for p in zip(few["A"].values, few["b"].values, betas, strict=True)
    ]
    centre = flat.mean(0)
    return {
        "passed": fit.diagnose().ok,
        "parameters": flat.shape[1],
        "logp error": np.ptp(own - log_likelihood(ours[0, [0, 300, 600]])),
        "largest shift, in SDs": abs((centre - theirs.mean((0, 1))) / flat.std(0)).max(),
        "largest z of a mean": abs(z_scores((ours, theirs))).max(),
        "of a variance": abs(z_scores(((ours - centre) ** 2, (theirs - centre) ** 2))).max(),
    }


def main() -> None:
    given = flags(__doc__, None)
    warnings.simplefilter("ignore", pms.DataNotice)
    found = {
        (len(truth["beta"]), counts, concave): compared(
            truth, counts, concave, 200 if given.quick else 1200
        )
        for truth, counts, concave in CASES[: 1 if given.quick else None]
    }
    table = pd.DataFrame(found).T.infer_objects().rename_axis(["parts", "counts", "concave"])
    show("Ours against Metropolis", table)
    assert (table.iloc[:, -2:] < MAX_Z).all(axis=None)


if __name__ == "__main__":
    main()
