"""A mixture of maps onto the mass of a hybrid density, for importance sampling."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np
from scipy.special import softmax

from pymc_simplex.families.hybrid.numerics.density import Density
from pymc_simplex.families.hybrid.numerics.proposals.components import (
    Component,
    Conditionals,
    Marginals,
    Placed,
)
from pymc_simplex.families.hybrid.numerics.proposals.flow import Flow
from pymc_simplex.families.hybrid.numerics.proposals.nodes import Nodes, single_rule, uses_grid

_MAX_REFITS = 10
_USUAL_RATIO = 4.0  # Of a part to its mean.
_GOOD_EFFICIENCY = 0.9  # A proposal is not refitted once its points are this efficient.
_FAIR_EFFICIENCY = 0.5  # A finer grid makes up for this much, where more random points would not.


def place_all(components: Sequence[Component], nodes: Iterable[Nodes]) -> Iterator[Placed]:
    """Each component's points, weighted for its share of the integrand."""
    for own, (component, own_nodes) in enumerate(zip(components, nodes, strict=False)):
        placed = component.place(own_nodes)
        if len(components) > 1:
            shares = np.array([each.log_share(placed.log_u) for each in components])
            share = shares[own] - np.logaddexp.reduce(shares, axis=0)
            placed = replace(placed, log_weights=placed.log_weights + share)
        yield placed


def proposal_for(density: Density) -> list[Component]:
    """A component for each mode, of the quicker kind if that is good enough."""
    modes = density.modes()
    quick, efficiency = _refitted(density, [Marginals.around(mode, density) for mode in modes])
    if efficiency > (_FAIR_EFFICIENCY if uses_grid(len(density.beta)) else _GOOD_EFFICIENCY):
        return quick
    slow, other = _refitted(density, [Conditionals.around(mode, density) for mode in modes])
    return slow if other > efficiency else quick


def _refitted(density: Density, components: list[Component]) -> tuple[list[Component], float]:
    """Their flows, refitted on pilot points for as long as that helps; and their efficiency."""
    n_parts = len(density.beta)
    nodes = single_rule(n_parts, 1024 if n_parts <= 5 else 4096, 0)
    log_normal = nodes.log_masses
    best, kept, stalled = 0.0, components, 0
    for _ in range(_MAX_REFITS):
        placed = list(place_all(components, repeat(nodes)))
        terms = np.array([at.log_weights + density.log_at(at.u, at.log_u) for at in placed])
        terms += _log_emphasis(np.array([at.u for at in placed]), terms)
        masses = np.logaddexp.reduce(terms, axis=1)
        log_ratios = terms - log_normal
        shares = np.exp(masses - np.logaddexp.reduce(masses))
        efficiency = shares @ [_efficiency(log_normal, each) for each in log_ratios]
        stalled = 0 if efficiency > 1.05 * best else stalled + 1
        if efficiency > best:
            best, kept = efficiency, components
        if best > _GOOD_EFFICIENCY or stalled > (1 if best < _FAIR_EFFICIENCY else 0):
            break
        components = [
            replace(each, flow=Flow.fitted(at.roots, _tempered(log_normal, ratios)), log_mass=mass)
            for each, at, ratios, mass in zip(components, placed, log_ratios, masses, strict=True)
        ]
    return kept, best


def _log_emphasis(u: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """A part with a spike at zero has its mean from the little mass that lies elsewhere, so a
    point counts for more where a part is large. ``u`` is (components, parts, points)."""
    shares = softmax(terms)
    means = np.einsum("cpn,cn->p", u, shares).clip(1e-300)
    return np.log(np.maximum((u / means[:, None]).max(1) / _USUAL_RATIO, 1))


def _efficiency(log_normal: np.ndarray, log_ratios: np.ndarray) -> float:
    """The effective share of the points, were they random."""
    first, second = log_normal + log_ratios, log_normal + 2 * log_ratios
    sums = np.exp(first - first.max()).sum() ** 2 / np.exp(second - second.max()).sum()
    return float(sums * np.exp(2 * first.max() - second.max()))


def _tempered(log_normal: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """Importance weights, with the ratios tempered until no one point has too large a share."""
    most = max(0.03, 2 * np.exp(log_normal.max()))
    while True:
        weights = np.exp(log_normal + log_ratios - (log_normal + log_ratios).max())
        weights /= weights.sum()
        if not weights.max() > most:
            return weights
        log_ratios = 0.7 * log_ratios
