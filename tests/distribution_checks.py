"""One set of checks for every distribution. Subclass `DistributionChecks` and set `case`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.traversal import applys_between

# Graphs run as they are written, since rewriting and compiling them all would take most of the
# suite's time. One test for each kind of graph goes through the default backend.
EAGER = pytensor.compile.mode.Mode(linker="py", optimizer="merge")


def uncompiled():
    """A context in which PyTensor runs a graph one operation at a time, in Python. Call a function
    within it too, since an inner graph takes the mode that holds at its first call."""
    return pytensor.config.change_flags(cxx="", mode=EAGER)


def evaluate(graph):
    with np.errstate(all="ignore"), uncompiled():
        return pytensor.function([], graph)()


def draw(variable, seed=1):
    with uncompiled():
        return pm.draw(variable, random_seed=seed)


@dataclass(eq=False)
class Case:
    distribution: type
    parameters: dict  # Unbatched and valid.
    other_parameters: dict  # A second such set, with the same number of parts.
    reference_logp: Callable  # (value, **parameters), independent of the package.
    reference_moments: Callable  # (**parameters) -> the mean and the covariance of the flat value.
    bad_parameters: list  # Dicts, each of which spoils `parameters`.
    with_parts: Callable  # (number of parts) -> parameters
    # (name, random array) -> a direction that keeps a constrained parameter valid.
    direction: Callable = field(default=lambda name, step: step)
    tolerance: float = 1e-9
    gradient_tolerance: float = 1e-5
    many_parts: int = 50
    compiled: bool = True  # False where another test compiles the same operations.

    def dist(self, size=None, **changes):
        return self.distribution.dist(**(self.parameters | changes), size=size)

    @property
    def counts(self):
        return "n" in self.parameters

    @functools.cached_property
    def values(self):
        return draw(self.dist(size=5))


class DistributionChecks:
    case: Case

    def __init_subclass__(cls):
        """A check that does not apply is not collected, so a skip always means a missing file."""
        if cls.case.counts:
            cls.test_as_a_prior_it_integrates_to_one_in_its_transformed_space = None
        else:
            cls.test_each_row_keeps_its_own_total = None
        if not cls.case.compiled:
            cls.test_the_default_backend_agrees = None

    def test_density_matches_the_reference(self):
        case = self.case
        for parameters in (case.parameters, case.other_parameters):
            values = draw(case.dist(size=5, **parameters))
            expected = [case.reference_logp(value, **parameters) for value in values]
            found = evaluate(pm.logp(case.dist(**parameters), values))
            np.testing.assert_allclose(found, expected, rtol=0, atol=case.tolerance)

    def gradient_graph(self):
        case = self.case
        point = {k: np.asarray(v, float) for k, v in case.parameters.items() if k != "n"}
        inputs = {name: pt.tensor(name, shape=value.shape) for name, value in point.items()}
        value = case.values
        if not case.counts:
            point["value"], value = value, pt.tensor("value", shape=value.shape)
        logp = pm.logp(case.dist(**inputs), value).sum()
        variables = [*inputs.values(), *([] if case.counts else [value])]
        return point, variables, [logp, *pytensor.grad(logp, variables)]

    def check_gradient(self, point, function):
        rng = np.random.default_rng(0)
        _, *gradients = function(**point)
        for (name, at), gradient in zip(point.items(), gradients, strict=True):
            step = np.asarray(rng.normal(size=at.shape))
            if name == "value":
                step = at * (step - (at * step).sum(-1, keepdims=True))
            step = 1e-5 * self.case.direction(name, step)
            up, down = (function(**(point | {name: at + move}))[0] for move in (step, -step))
            tolerance = self.case.gradient_tolerance
            expected = pytest.approx((up - down) / 2e-5, rel=tolerance, abs=tolerance)
            assert (gradient * step).sum() / 1e-5 == expected, name

    def test_gradient_matches_finite_differences(self):
        point, variables, outputs = self.gradient_graph()
        with uncompiled():
            self.check_gradient(point, pytensor.function(variables, outputs))

    @pytest.mark.slow
    def test_the_default_backend_agrees(self):
        point, variables, outputs = self.gradient_graph()
        function = pytensor.function(variables, outputs)
        expected = evaluate(pm.logp(self.case.dist(), self.case.values)).sum()
        assert function(**point)[0] == pytest.approx(expected, abs=1e-8)
        self.check_gradient(point, function)
        np.testing.assert_allclose(pm.draw(self.case.dist(size=5), random_seed=1), self.case.values)

    def test_draws_match_the_moments(self):
        size = 40_000
        flat = draw(self.case.dist(size=size)).reshape(size, -1)
        mean, covariance = self.case.reference_moments(**self.case.parameters)
        assert np.all(abs(flat.mean(0) - mean) < 4.5 * flat.std(0) / np.sqrt(size))
        products = (flat - mean)[:, :, None] * (flat - mean)[:, None, :]
        assert np.all(abs(products.mean(0) - covariance) < 4.5 * products.std(0) / np.sqrt(size))

    def test_a_seed_fixes_the_draws(self):
        np.testing.assert_array_equal(draw(self.case.dist(size=5)), self.case.values)
        assert not np.array_equal(draw(self.case.dist(size=5), seed=2), self.case.values)

    def test_every_parameter_takes_batch_dimensions(self):
        case, core = self.case, self.case.values.shape[1:]
        for names in [*([name] for name in case.parameters), list(case.parameters)]:
            second = case.parameters | {name: case.other_parameters[name] for name in names}
            stacked = {name: np.stack([case.parameters[name], second[name]]) for name in names}
            assert draw(case.dist(**stacked)).shape == (2, *core)
            values = draw(case.dist(size=(3, 2), **stacked))
            assert values.shape == (3, 2, *core)
            found = evaluate(pm.logp(case.dist(**stacked), values))
            expected = evaluate(pm.logp(case.dist(**second), values[:, 1]))
            assert np.isfinite(found).all()
            np.testing.assert_allclose(found[:, 1], expected, rtol=0, atol=case.tolerance)

    def test_values_off_the_support_are_impossible(self):
        value = self.case.values[0]
        negative = value.copy()
        negative[..., 1] += value[..., 0] + 1
        negative[..., 0] = -1
        found = evaluate(pm.logp(self.case.dist(), np.stack([value * 2, negative, value])))
        assert found[0] == found[1] == -np.inf
        assert np.isfinite(found[2])

    def test_a_zero_part_never_gives_nan(self):
        value = self.case.values[0].copy()
        value[..., 1] += value[..., 0]
        value[..., 0] = 0
        assert evaluate(pm.logp(self.case.dist(), value)) < np.inf

    def test_bad_parameters_trip_the_check(self):
        assert self.case.bad_parameters
        for changes in self.case.bad_parameters:
            with pytest.raises(ParameterValueError):
                evaluate(pm.logp(self.case.dist(**changes), self.case.values))

    def test_the_support_point_has_a_finite_density(self):
        variable = self.case.dist(size=2)
        point = evaluate(support_point(variable))
        assert point.shape == (2, *self.case.values.shape[1:])
        assert np.isfinite(evaluate(pm.logp(variable, point))).all()

    def test_as_a_prior_it_integrates_to_one_in_its_transformed_space(self):
        with pm.Model() as model:
            x = self.case.distribution("x", **self.case.parameters, size=4000)
        draws = draw(self.case.dist(size=4000))
        free = evaluate(model.rvs_to_transforms[x].forward(pt.as_tensor(draws), *x.owner.inputs))
        with uncompiled():
            logp = model.compile_logp(sum=False)({model.value_vars[0].name: free})[0]
        # The mean of q / p over draws from p is one for any density q with lighter tails.
        flat = free.reshape(4000, -1)
        root = np.linalg.cholesky(0.5 * np.atleast_2d(np.cov(flat.T)))
        z = np.linalg.solve(root, (flat - flat.mean(0)).T)
        log_q = -0.5 * (z**2 + np.log(2 * np.pi)).sum(0) - np.log(np.diag(root)).sum()
        ratios = np.exp(log_q - logp)
        assert abs(ratios.mean() - 1) < 4.5 * ratios.std() / np.sqrt(4000) < 0.4

    def test_each_row_keeps_its_own_total(self):
        totals = np.array([0, 1, 50, 10**9])
        rows = draw(self.case.dist(n=totals))
        np.testing.assert_array_equal(rows.sum(-1), totals)
        assert evaluate(pm.logp(self.case.dist(n=0), rows[0])) == pytest.approx(0, abs=1e-12)

    def test_the_graph_does_not_grow_with_the_number_of_parts(self):
        def graph_size(n_parts):
            variable = self.case.distribution.dist(**self.case.with_parts(n_parts))
            return len(list(applys_between([], [pm.logp(variable, variable.type())])))

        assert graph_size(self.case.many_parts) == graph_size(4)
