"""Gamma and Dirichlet draws that survive any concentration."""

import numpy as np


def log_gamma_draws(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    """Logs of Gamma(shape, 1) draws. The draws themselves underflow for a small shape."""
    shape = np.maximum(shape, 1e-300)
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def dirichlet_draws(
    rng: np.random.Generator,
    concentration: np.ndarray,
    present: np.ndarray | None = None,
    scale: np.ndarray | None = None,
) -> np.ndarray:
    """One draw for each vector on the last axis, closed over the ``present`` parts or over all.

    With a ``scale`` for each part's amount, they are draws of the scaled Dirichlet.
    """
    logs = log_gamma_draws(rng, concentration)
    if scale is not None:
        logs += np.log(scale)
    if present is not None:
        logs = np.where(present, logs, -np.inf)
    amounts = np.exp(logs - logs.max(-1, keepdims=True))
    return amounts / amounts.sum(-1, keepdims=True)
