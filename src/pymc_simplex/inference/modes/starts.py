"""Where the search for modes begins."""

from collections.abc import Sequence

import numpy as np

from pymc_simplex.backend.evaluation import Backend
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.distributions import rules
from pymc_simplex.distributions.approximation import Proposals
from pymc_simplex.inference.lbfgs import lbfgs
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

# With no hint from the distribution, the starts are random, and most models then have one mode.
# So only one in this many is used.
_RANDOM_DIVISOR = 4
_JITTER = 2.0  # The half-width of the random starts, in the sampler's coordinates, as in Stan.
_MATCH_TOLERANCE = 1e-2


def starting_points(
    record: Record,
    rng: np.random.Generator,
    count: int,
    backend: Backend = "auto",
    hold: bool = False,
    near: Values | None = None,
) -> tuple[Target, np.ndarray]:
    """A target whose approximation, if any, holds at the first of the points, and the points.

    ``hold`` keeps the hints' ``fixed_in_search`` at their starts. ``near`` is one more start.
    """
    proposed = record.hints.starts(record, rng, count) if record.hints.starts else []
    values = stacked(record, [*(proposed or [{}]), *([near] if near else [])])
    fixed = {name: values[name][0] for name in record.hints.fixed_in_search} if hold else {}
    if proposed:
        target = Target(record.adapted(_first(values)), backend, fixed)
        return target, target.points_of(values)
    target = Target(record, backend, fixed)
    points = _jittered(target.points_of(values)[0], rng, count)
    proposals = _proposals(record, rng, count)
    if proposals is None:
        points = points[: -(-count // _RANDOM_DIVISOR)]
    else:
        points = _matched(target, proposals, points)
    return target.for_record(record.adapted(target.values_at(points[:1]))), points


def stacked(record: Record, starts: Sequence[Values]) -> Values:
    """The variables on a first axis, at their initial values where a start leaves them out."""
    is_whole = all(each.keys() >= record.variables.keys() for each in starts)
    initial = {} if is_whole else record.graph.initial_values
    return {k: np.array([(initial | each)[k] for each in starts]) for k in record.variables}


def _proposals(record: Record, rng: np.random.Generator, count: int) -> Proposals | None:
    graph = record.graph
    if graph.observed is None:
        return None
    op = graph.response.owner.op
    return rules.proposals(op, record.table, rng, count, graph.example_parameters)


def _first(values: Values) -> Values:
    return {name: value[:1] for name, value in values.items()}


def _jittered(point: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    """The point itself, and others that lie ever further from it."""
    widths = np.minimum(np.arange(count) / 4, 1.0)[:, None] * _JITTER
    return point + widths * rng.uniform(-1, 1, (count, len(point)))


def _matched(target: Target, proposals: Proposals, points: np.ndarray) -> np.ndarray:
    """Points at which the distribution's parameters are as proposed, or as near as they can be."""
    features = proposals.features(*target.record.graph.parameters)
    density = target.log_prior_near(features, proposals.points.shape[1])
    tolerance = _MATCH_TOLERANCE if len(proposals.points) > 1 else 1e-9
    starts = np.hstack([points[: len(proposals.points)], proposals.points])
    ends = in_threads(lambda start: lbfgs(density, start, tolerance)[1], starts)
    return np.array(ends)[:, : target.dim]
