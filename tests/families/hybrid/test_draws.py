import hybrid_reference as reference
import numpy as np
import pytest

from pymc_simplex import FitWarning
from pymc_simplex.families.hybrid.numerics import draws as hybrid_draws
from pymc_simplex.families.hybrid.numerics.density import Density
from pymc_simplex.families.hybrid.numerics.envelope import Boxes, Envelope

# The paper's models 7 to 12. Its models 13 to 16 count draws from its models 1, 2, 3 and 7.
DIRICHLETS = [[-0.5, 0.7, 540], *([-0.8] * k + [9] * (10 - k) for k in (10, 0, 5, 2, 8))]


def draw(A, b, beta, *size):
    parameters = (np.array(each, float) for each in (A, b, beta))
    return hybrid_draws.draw(np.random.default_rng(1), *parameters, size)


def assert_mean(values, expected):
    errors = values.std(0) / np.sqrt(len(values))
    assert np.all(abs(values.mean(0) - expected) <= 4.5 * errors)


@pytest.mark.parametrize("at", range(8))
def test_reference_means(at):
    case = reference.COMPUTED[at]
    u = draw(case["A"], case["b"], case["beta"], 50_000)
    assert_mean(u[:, :-1], case["mean"])
    assert (u >= 0).all()
    np.testing.assert_allclose(u.sum(1), 1)


@pytest.mark.parametrize("tilt", [0, 1e-9])
@pytest.mark.parametrize("beta", DIRICHLETS)
def test_dirichlets_by_the_shortcut_and_by_the_envelope(beta, tilt):
    size, alpha = len(beta) - 1, np.add(beta, 1.0)
    u = draw(np.zeros((size, size)), np.full(size, tilt), beta, 5000)
    assert_mean(u, alpha / alpha.sum())
    assert_mean(u**2, alpha * (alpha + 1) / (alpha.sum() * (alpha.sum() + 1)))


@pytest.mark.parametrize("n_parts", [2, 3, 6])
def test_random_parameters_give_the_right_moments(n_parts):
    rng = np.random.default_rng(n_parts)
    for _ in range(8):
        given = reference.random_parameters(rng, min(n_parts, 3))
        points, shares, _ = reference.quadrature(*given)
        if n_parts > 3:
            wider, _, sums = reference.split(rng, *given, n_parts)
        u = draw(*given, 20_000) if n_parts <= 3 else draw(*wider, 20_000) @ sums
        for power in (1, 2):
            # The variance comes from the reference: a sample may miss a rare far mode.
            mean, square = shares @ points**power, shares @ points ** (2 * power)
            assert np.all(abs((u**power).mean(0) - mean) < 5 * np.sqrt((square - mean**2) / len(u)))


@pytest.mark.parametrize("n_parts", [2, 3, 5, 9])
def test_no_proposal_rises_above_the_envelope(n_parts):
    rng = np.random.default_rng(n_parts)
    densities = [Density(*reference.random_parameters(rng, n_parts)) for _ in range(12)]
    given = [np.array([getattr(each, name) for each in densities]) for name in ("A", "b", "beta")]
    points = np.array([each.modes()[0].point for each in densities])
    envelope = Envelope.over(Boxes.covering(*given, points, 0.3 * points))
    for _ in range(3):
        at = rng.integers(len(envelope.offset), size=30_000)
        assert envelope.propose(rng, at)[1].max() <= 1e-9
        boxes = envelope.boxes.trimmed()
        envelope = Envelope.over(boxes.halved(rng.integers(n_parts - 1, size=len(boxes.b))))


def test_each_set_of_parameters_keeps_its_own_draws():
    sets = [reference.INDEFINITE, reference.CONCAVE, reference.CONCAVE | {"beta": [2.0, -0.5, 0]}]
    u = draw(*([each[name] for each in sets] for name in ("A", "b", "beta")), 4000, 3)
    for i, each in enumerate(sets):
        assert_mean(u[:, i], reference.moments(**each)[0])


def test_two_rare_parts_that_exclude_each_other_get_a_proven_bound():
    """A posterior draw for the microbiome. The empirical bound's warning would fail the test."""
    A = [
        [-137687.55, -52693.26, -240.11, -548.07],
        [-52693.26, -1143.79, 123.78, 64.87],
        [-240.11, 123.78, -9.37, 33.60],
        [-548.07, 64.87, 33.60, -17.72],
    ]
    beta = np.array([-0.222, -0.748, 0.491, 0.405, 12.066])
    u = draw(A, np.zeros(4), beta, 20_000)
    points, shares, _ = reference.quadrature(A, np.zeros(4), beta, count=(120, 80, 14, 14))
    assert_mean(u, shares @ points)


def test_an_envelope_that_stays_loose_gives_way_with_a_warning(monkeypatch):
    monkeypatch.setattr(hybrid_draws, "_MAX_BOXES", 1)
    monkeypatch.setattr(hybrid_draws, "_FEW_BOXES", 1)
    monkeypatch.setattr(hybrid_draws, "_GOOD_RATE", 1.0)
    with pytest.warns(FitWarning, match="empirical bound"):
        u = draw(*reference.INDEFINITE.values(), 10_000)
    assert_mean(u, reference.moments(**reference.INDEFINITE)[0])
