import sys
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytensor.tensor as pt
import pytest
from model_checks import record_of
from scipy import special

import pymc_simplex as pms
from pymc_simplex.backend.evaluation import computed, density_of
from pymc_simplex.backend.program import Program
from pymc_simplex.inference import nuts
from pymc_simplex.inference.coordinates.whitening import Whitened
from pymc_simplex.inference.modes.search import Peak, weigh
from pymc_simplex.inference.report import AUTOMATIC
from pymc_simplex.inference.sampler import Sampler, Search
from pymc_simplex.inference.target import Target

MIXING = np.array([[30.0, 29.0, 0.0], [0.0, 1.0, 0.0], [0.1, 0.0, 0.2]])
SHAPES = np.array([1.5, 4.0, 50.0])


def skewed(x):
    """``MIXING @ x`` are the logs of independent Gamma variables."""
    logs = pt.dot(MIXING, x)
    return (logs * SHAPES - pt.exp(logs)).sum()


def quartic(x):
    """Nearly flat at the mode, so its curvature there says nothing of its width."""
    squares = x * x
    return -(squares * 1e-3 + squares * squares).sum()


def program_of(function):
    point = pt.tensor(shape=(3,))
    return density_of(point, function(point), {})


def sampler_of(function, top):
    target, rng = Target(record_of("dirichlet", np.eye(3) + 1)), np.random.default_rng(0)
    program = program_of(function)
    modes = weigh(program, [Peak(float(program(top)), top)], rng)
    return Sampler.in_mode(Search(target, program, modes), modes[0], rng)


def assert_has_the_skewed_moments(chains):
    logs = chains.points @ MIXING.T
    standard = (logs - special.digamma(SHAPES)) / np.sqrt(special.polygamma(1, SHAPES))
    for power, expected in ((1, 0), (2, 1)):
        batches = (standard**power).reshape(80, -1, 3).mean(1)
        assert np.all(abs(batches.mean(0) - expected) < 4 * batches.std(0) / np.sqrt(80))
    np.testing.assert_allclose(chains.statistics["lp"], program_of(skewed)(chains.points))


@pytest.fixture
def sampled(monkeypatch):
    kinds, run = [], nuts.run
    monkeypatch.setattr(nuts, "run", lambda p, *rest: kinds.append(type(p)) or run(p, *rest))
    return kinds


def test_whitening_keeps_the_density_and_turns_the_gradient():
    rng, program = np.random.default_rng(0), program_of(skewed)
    root, point = 0.02 * rng.normal(size=(3, 3)), rng.normal(size=3)
    whitening = Whitened(program, np.array([0.1, 0.0, -0.2]), root)
    gradient, value = np.empty(3), np.empty(1)
    assert whitening.callback(3, point, gradient, value, whitening.header) == 0
    assert value[0] == pytest.approx(computed(skewed, whitening.outside(point)))
    moved = [
        [computed(skewed, whitening.outside(point + h)) for h in s * np.eye(3)]
        for s in (1e-6, -1e-6)
    ]
    np.testing.assert_allclose(gradient, np.subtract(*moved) / 2e-6, rtol=1e-6)
    np.testing.assert_allclose(whitening.inside(whitening.outside(point)), point)
    far = whitening.inside(np.full(3, 100.0))
    assert whitening.callback(3, far, gradient, value, whitening.header) > 0


@pytest.mark.parametrize(("whitened", "kind"), [(True, Whitened), (False, Program)])
def test_a_skewed_ridge_has_its_exact_moments_with_or_without_whitening(sampled, whitened, kind):
    sampler = sampler_of(skewed, np.linalg.solve(MIXING, np.log(SHAPES)))
    assert sampler.is_near_normal
    chains = sampler.run(nuts.Settings(10_000, 200 if whitened else 500, 4, 0.8), False, whitened)
    assert sampled == [kind]
    assert_has_the_skewed_moments(chains)


def without_the_class(core):
    return SimpleNamespace(**{k: v for k, v in vars(core).items() if k != "PyMcModel"})


def with_another_signature(core):
    return SimpleNamespace(**vars(core) | {"LogpFunc": lambda address: None})


@pytest.mark.parametrize("change", [None, without_the_class, with_another_signature])
def test_nutpies_public_route_serves_where_its_core_is_missing_or_changed(monkeypatch, change):
    import nutpie.compiled_pyfunc

    # nutpie's own modules hold the real core already, so only our import sees the change.
    if change is None:
        monkeypatch.delattr(nutpie, "_lib")
        monkeypatch.setitem(sys.modules, "nutpie._lib", None)
    else:
        monkeypatch.setattr(nutpie, "_lib", change(nutpie._lib))
    monkeypatch.setattr(nuts, "_model_class", nuts._model_class.__wrapped__)
    public = mock.Mock(wraps=nuts._public_model)
    monkeypatch.setattr(nuts, "_public_model", public)
    sampler = sampler_of(skewed, np.linalg.solve(MIXING, np.log(SHAPES)))
    assert_has_the_skewed_moments(sampler.run(nuts.Settings(4000, 200, 2, 0.8), False, True))
    public.assert_called_once()


def test_the_native_route_serves_with_the_installed_nutpie(monkeypatch):
    monkeypatch.delattr(nuts, "_public_model")
    sampler = sampler_of(skewed, np.linalg.solve(MIXING, np.log(SHAPES)))
    assert sampler.run(nuts.Settings(10, 20, 2, 0.8), False, True).points.shape == (2, 10, 3)


def test_a_misleading_curvature_is_not_used():
    assert not sampler_of(quartic, np.zeros(3)).is_near_normal


@pytest.mark.parametrize(
    ("tune", "is_near_normal", "steps"),
    [(None, True, [200, 500]), (None, False, [500, 500]), (300, True, [300, 300])],
)
def test_tuning_is_brief_only_when_whitened_and_unless_given(
    monkeypatch, tune, is_near_normal, steps
):
    tuned, run = [], nuts.run

    def diverging_once(program, start, settings, *rest):
        tuned.append(settings.tune)
        return replace(run(program, start, settings, *rest), divergences=int(len(tuned) == 1))

    monkeypatch.setattr(nuts, "run", diverging_once)
    monkeypatch.setattr(Sampler, "is_near_normal", is_near_normal)
    table = np.random.default_rng(0).dirichlet([3, 4, 5], 100)
    pms.fit(table, "dirichlet", tune=tune, retries=1, random_seed=0, progressbar=False)
    assert tuned == steps


def test_a_refit_chooses_its_own_tuning():
    table = np.random.default_rng(0).dirichlet([3, 4, 5], 100)
    run = pms.fit(table, "dirichlet", retries=0, random_seed=0, progressbar=False)._posterior.run
    assert (run.settings.tune, run.for_refits.tune) == (200, AUTOMATIC)
