from dataclasses import replace

import numpy as np
import pytest
from model_checks import record_of
from scipy import special

import pymc_simplex as pms
from pymc_simplex.inference import nuts
from pymc_simplex.inference.modes import Peak, weigh
from pymc_simplex.inference.posterior import AUTOMATIC
from pymc_simplex.inference.sampler import Sampler, Search
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.frame import Framed
from pymc_simplex.numerics.program import Program

MIXING = np.array([[30.0, 29.0, 0.0], [0.0, 1.0, 0.0], [0.1, 0.0, 0.2]])
SHAPES = np.array([1.5, 4.0, 50.0])


def skewed(x):
    """``MIXING @ x`` are the logs of independent Gamma variables."""
    logs = ops.dot(x[None, :], MIXING)
    return (logs * SHAPES - ops.exp(logs)).sum()


def walled(x):
    """Nearly flat at the mode, so its curvature there says nothing of its width."""
    squares = x * x
    return -(squares * 1e-3 + squares * squares).sum()


def sampler_of(function, top):
    record, rng = record_of("dirichlet", np.eye(3) + 1), np.random.default_rng(0)
    program = Program(function, 3)
    modes = weigh(program, [Peak(float(program(top)), top)], rng)
    return Sampler(record, Search(record, program, modes), modes[0], rng)


@pytest.fixture
def sampled(monkeypatch):
    kinds, run = [], nuts.run
    monkeypatch.setattr(nuts, "run", lambda p, *rest: kinds.append(type(p)) or run(p, *rest))
    return kinds


def test_a_frame_keeps_the_density_and_turns_the_gradient():
    rng, program = np.random.default_rng(0), Program(skewed, 3)
    root, point = 0.02 * rng.normal(size=(3, 3)), rng.normal(size=3)
    frame = Framed(program, np.array([0.1, 0.0, -0.2]), root)
    gradient, value = np.empty(3), np.empty(1)
    assert frame.callback(3, point, gradient, value, frame.header) == 0
    assert value[0] == pytest.approx(skewed(frame.outside(point)))
    moved = [[skewed(frame.outside(point + h)) for h in s * np.eye(3)] for s in (1e-6, -1e-6)]
    np.testing.assert_allclose(gradient, np.subtract(*moved) / 2e-6, rtol=1e-6)
    np.testing.assert_allclose(frame.inside(frame.outside(point)), point)
    far = frame.inside(np.full(3, 100.0))
    assert frame.callback(3, far, gradient, value, frame.header) > 0


@pytest.mark.parametrize(("framed", "kind"), [(True, Framed), (False, Program)])
def test_a_skewed_ridge_has_its_exact_moments_with_or_without_the_frame(sampled, framed, kind):
    sampler = sampler_of(skewed, np.linalg.solve(MIXING, np.log(SHAPES)))
    assert sampler.fits_frame
    chains = sampler.run(nuts.Settings(10_000, 200 if framed else 500, 4, 0.8), False, framed)
    assert sampled == [kind]
    logs = chains.points @ MIXING.T
    standard = (logs - special.digamma(SHAPES)) / np.sqrt(special.polygamma(1, SHAPES))
    for power, expected in ((1, 0), (2, 1)):
        batches = (standard**power).reshape(80, -1, 3).mean(1)
        assert np.all(abs(batches.mean(0) - expected) < 4 * batches.std(0) / np.sqrt(80))
    np.testing.assert_allclose(chains.statistics["lp"], sampler.program(chains.points))


def test_a_misleading_curvature_is_not_used():
    assert not sampler_of(walled, np.zeros(3)).fits_frame


@pytest.mark.parametrize(
    ("tune", "fits_frame", "steps"),
    [(None, True, [200, 500]), (None, False, [500, 500]), (300, True, [300, 300])],
)
def test_tuning_is_brief_only_in_the_frame_and_unless_given(monkeypatch, tune, fits_frame, steps):
    tuned, run = [], nuts.run

    def diverging_once(program, start, settings, *rest):
        tuned.append(settings.tune)
        return replace(run(program, start, settings, *rest), divergences=int(len(tuned) == 1))

    monkeypatch.setattr(nuts, "run", diverging_once)
    monkeypatch.setattr(Sampler, "fits_frame", fits_frame)
    table = np.random.default_rng(0).dirichlet([3, 4, 5], 100)
    pms.fit(table, "dirichlet", tune=tune, retries=1, random_seed=0, progressbar=False)
    assert tuned == steps


def test_a_refit_chooses_its_own_tuning():
    table = np.random.default_rng(0).dirichlet([3, 4, 5], 100)
    run = pms.fit(table, "dirichlet", retries=0, random_seed=0, progressbar=False)._posterior.run
    assert (run.settings.tune, run.for_refits.tune) == (200, AUTOMATIC)
