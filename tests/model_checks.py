"""Holds the density that the sampler sees to the PyMC model that defines it."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from distribution_checks import uncompiled

from pymc_simplex.backend.compiled import CompiledDensity
from pymc_simplex.backend.program import Program
from pymc_simplex.inference.modes.starts import starting_points
from pymc_simplex.inference.target import Target
from pymc_simplex.modelling.stated import variables_for
from pymc_simplex.models.arguments import bind


def record_of(name, data, priors=None, **arguments):
    return bind(name, data, priors, arguments)


def first_start(record):
    """The target that a fit would search, and its first starting point."""
    target, points = starting_points(record, np.random.default_rng(0), 1)
    return target, points[0]


def point_of(target, values):
    return target.points_of(
        {name: np.asarray(values[name])[None] for name in target.record.variables}
    )[0]


def draws_of(record, parameters):
    """Draws of the variables and the Deterministics, from a list of sets of parameters."""
    given = [{name: np.array(x, float) for name, x in each.items()} for each in parameters]
    values = [each | variables_for(record, each) for each in given]
    return {name: np.stack([each[name] for each in values]) for name in values[0]}


def check_backends_agree(target, points):
    """The tape and PyTensor give the same value and gradient."""
    tape, plain = target.log_posterior(), Target(target.record, "pytensor").log_posterior()
    assert isinstance(tape, Program)
    assert isinstance(plain, CompiledDensity)
    for at in points:
        (found, slope), (expected, expected_slope) = (
            each.value_and_gradient(at) for each in (tape, plain)
        )
        assert np.isfinite(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-7)
        np.testing.assert_allclose(slope, expected_slope, rtol=1e-6, atol=1e-6)


def pymc_density(model):
    """From the variables' values to the log-posterior with no Jacobian, and each row's term."""
    from pymc.model.transform.conditioning import remove_value_transforms

    model = remove_value_transforms(model)
    rows = model.logp(model.observed_RVs, sum=False)[0]
    # In Python, PyTensor adds at most 32 terms at once.
    totals = pt.stack([term.sum() for term in model.logp(sum=False)])
    return model.value_vars, pt.dot(totals, np.ones(totals.type.shape)), rows


def check_model(record, values=None, tolerance=1e-6, backends=True):
    """The value, the gradient and the pointwise terms agree at two points near ``values``.

    The sampler has coordinates of its own, so the comparison goes through a numerical Jacobian of
    the map from them to the model's variables. ``backends=False`` saves the seconds that PyTensor
    takes over the sampler's graph, for a form whose operations another test covers.
    """
    rng = np.random.default_rng(0)
    target, point = first_start(record)
    record, point = target.record, point if values is None else point_of(target, values)
    points = point + 0.05 * rng.normal(size=(2, len(point)))
    inputs, logp, rows = pymc_density(record.graph.model)
    gradient = pt.concatenate([each.ravel() for each in pytensor.grad(logp, inputs)])
    with uncompiled():
        function = pytensor.function(inputs, [logp, gradient, rows])
    names, program = [each.name for each in inputs], target.log_posterior()
    assert set(names) == set(record.variables)

    def jacobian(at, step=1e-4):
        moves = step * np.eye(len(at))
        values = target.values_at(at + np.stack([moves, -moves, 2 * moves, -2 * moves]))
        flat = np.concatenate([values[name].reshape(4, len(at), -1) for name in names], -1)
        return (8 * (flat[0] - flat[1]) - (flat[2] - flat[3])) / (12 * step)

    def log_volume(at):
        return np.log(abs(np.diag(np.linalg.qr(jacobian(at).T, mode="r")))).sum()

    offsets = []
    for at in points:
        values = target.values_at(at)
        with np.errstate(all="ignore"), uncompiled():
            expected, slope, terms = function(*(values[name] for name in names))
        found, found_slope = program.value_and_gradient(at)
        offsets.append(found - expected - log_volume(at))
        direction = rng.normal(size=len(at)) / np.sqrt(len(at))
        change = log_volume(at + 1e-4 * direction) - log_volume(at - 1e-4 * direction)
        expected_slope = direction @ jacobian(at) @ slope + change / 2e-4
        np.testing.assert_allclose(
            direction @ found_slope, expected_slope, rtol=tolerance, atol=1e-3 + 10 * tolerance
        )
        stated = sum(record.log_prior(values).values())
        np.testing.assert_allclose(stated, expected - terms.sum(), atol=1e-6 + tolerance)
        # A row's own latent values are integrated out of its term, which PyMC cannot do.
        if not any("obs" in variable.dims for variable in record.variables.values()):
            draw = {name: value[None] for name, value in values.items()}
            np.testing.assert_allclose(
                record.pointwise(draw, record.table)[0], terms, atol=tolerance
            )
    np.testing.assert_allclose(*offsets, atol=1e-6 + tolerance * record.table.n_rows)
    if backends:
        with uncompiled():
            check_backends_agree(target, points)
