import itertools

import mixture_reference as reference
import mpmath
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from distribution_checks import Case, DistributionChecks, draw, evaluate
from scipy import stats

import pymc_simplex as pms

ALPHA = np.array([2.0, 3.0, 4.0])
SINGLE = np.array([0.2, 0.3, 0.5])
DOUBLE = np.array([[0.1, 0.05, 0.15], [0.05, 0.2, 0.1], [0.15, 0.1, 0.1]])
X = np.array([0.2, 0.3, 0.5])


def keep_weights_valid(name, step):
    return (step + step.T) / 2 - step.mean() if name == "p" else step


def case_of(name):
    order, extended = 1 + ("DF" in name), name.startswith("E")
    n = {"n": 30} if name.endswith("M") else {}
    p, tau = (SINGLE, DOUBLE)[order - 1], np.array([5.0, 0.5, 9.0]) if extended else 5.0
    sparse = np.array([0.0, 0.4, 0.6]) if order == 1 else np.diag([0.0, 0.4, 0.6])
    bad = [{"alpha": -ALPHA}, {"tau": 0 * tau}, {"p": p / 2}, {"p": 3 * sparse - 2 * p}]
    return Case(
        distribution=getattr(pms, name),
        parameters=n | {"alpha": ALPHA, "p": p, "tau": tau},
        other_parameters=dict.fromkeys(n, 7)
        | {"alpha": np.array([0.6, 300.0, 40.0]), "p": sparse, "tau": tau * 30},
        reference_logp=reference.logp,
        reference_moments=reference.moments,
        bad_parameters=bad + [{"p": np.triu(np.ones((3, 3))) / 6}] * (order - 1),
        with_parts=lambda d: (
            n
            | {"alpha": np.ones(d), "p": np.full((d,) * order, d**-order)}
            | {"tau": np.ones(d) if extended else 1.0}
        ),
        direction=keep_weights_valid,
        compiled=name == "EDFDM",
    )


class TestFD(DistributionChecks):
    case = case_of("FD")


class TestEFD(DistributionChecks):
    case = case_of("EFD")


class TestDFD(DistributionChecks):
    case = case_of("DFD")


class TestEDFD(DistributionChecks):
    case = case_of("EDFD")


class TestFDM(DistributionChecks):
    case = case_of("FDM")


class TestEFDM(DistributionChecks):
    case = case_of("EFDM")


class TestDFDM(DistributionChecks):
    case = case_of("DFDM")


class TestEDFDM(DistributionChecks):
    case = case_of("EDFDM")


def logp(distribution, value, **parameters):
    return evaluate(pm.logp(distribution.dist(**parameters), value))


def test_the_density_of_the_r_package_flexdir():
    assert np.exp(logp(pms.FD, X, alpha=ALPHA, p=SINGLE, tau=5)) == pytest.approx(3.156309585, 1e-9)


def test_the_dirichlet_is_an_inner_point():
    found = logp(pms.FD, X, alpha=ALPHA, p=ALPHA / 9, tau=1)
    assert found == pytest.approx(stats.dirichlet.logpdf(X, ALPHA))


def test_a_diagonal_dfd_is_an_fd_with_twice_the_shift():
    found = logp(pms.DFD, X, alpha=ALPHA, p=np.diag(SINGLE), tau=2.5)
    assert found == pytest.approx(logp(pms.FD, X, alpha=ALPHA, p=SINGLE, tau=5))


def test_an_fd_is_also_a_dfd_with_one_row_of_clusters():
    p = np.zeros((3, 3))
    p[2] = SINGLE
    found = logp(pms.DFD, X, alpha=ALPHA - [0, 0, 3], p=(p + p.T) / 2, tau=3)
    assert found == pytest.approx(logp(pms.FD, X, alpha=ALPHA, p=SINGLE, tau=3))


def test_the_shift_of_an_empty_cluster_is_free():
    found = [logp(pms.EFD, X, alpha=ALPHA, p=[0, 0.4, 0.6], tau=[t, 2, 3]) for t in (1, 1e4)]
    assert found[0] == pytest.approx(found[1])


@pytest.mark.usefixtures("no_compiler")
def test_the_gradient_is_right_at_a_weight_of_zero():
    p = pt.vector("p", shape=(3,))
    density = pt.exp(pm.logp(pms.FD.dist(ALPHA, p, 5), X))
    slope = pytensor.function([p], pytensor.grad(density, p))([0, 0.4, 0.6])
    np.testing.assert_allclose(slope, [stats.dirichlet.pdf(X, ALPHA + s) for s in 5 * np.eye(3)])


@pytest.mark.parametrize("first", [0.5, 1.0, 2.0])
def test_a_zero_part_follows_the_convention_of_pymc(first):
    alpha, value = np.array([first, 3, 4]), np.array([0, 0.4, 0.6])
    each = evaluate(pm.logp(pm.Dirichlet.dist(alpha + 0.5 * np.eye(3)), value))
    found = logp(pms.FD, value, alpha=alpha, p=SINGLE, tau=0.5)
    assert np.exp(found) == pytest.approx(SINGLE @ np.exp(each))


@pytest.mark.parametrize("name", ["FDM", "EFDM", "DFDM", "EDFDM"])
def test_count_probabilities_add_up_to_one(name):
    support = np.array([c for c in itertools.product(range(7), repeat=3) if sum(c) == 6])
    assert np.exp(evaluate(pm.logp(case_of(name).dist(n=6), support))).sum() == pytest.approx(1)


def test_a_huge_concentration_gives_the_multinomial_limit():
    found = logp(pms.FDM, [500, 500], n=1000, alpha=[1e16, 1e16], p=[0.5, 0.5], tau=1)
    assert found == pytest.approx(-3.67992, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e3, 1e9, 1e18])
@pytest.mark.parametrize("n", [10, 10**4, 10**9])
def test_counts_keep_their_precision(n, scale):
    counts, tau = [n // 5, 3 * n // 10, n // 2], np.array([1.0, 2.0, 3.0])

    def choose(a, k):
        return mpmath.binomial(a + k - 1, k)

    with mpmath.workdps(60):
        exact = 0
        for weight, concentration in reference.components(X * scale, SINGLE, tau):
            a = [mpmath.mpf(value) for value in concentration]
            exact += weight * mpmath.fprod(map(choose, a, counts)) / choose(sum(a), n)
        expected = float(mpmath.log(exact))
    found = logp(pms.EFDM, counts, n=n, alpha=X * scale, p=SINGLE, tau=tau)
    assert found == pytest.approx(expected, abs=1e-11 + 2e-14 * min(n, scale))


def test_tiny_concentrations_give_corners_with_the_right_mean():
    alpha = np.array([8e-5, 1e-5, 2e-5])
    draws = draw(pms.FD.dist(alpha, SINGLE, 1e-5, size=40_000))
    np.testing.assert_allclose(draws.sum(-1), 1)
    np.testing.assert_allclose(draws.mean(0), (alpha + 1e-5 * SINGLE) / 12e-5, atol=0.01)


@pytest.mark.usefixtures("no_compiler")
def test_the_number_of_parts_may_be_unknown_until_it_runs():
    alpha, p = pt.vector("alpha"), pt.matrix("p")
    function = pytensor.function([alpha, p], pm.logp(pms.DFD.dist(alpha, p, 2), X))
    assert function(ALPHA, DOUBLE) == pytest.approx(reference.logp(X, ALPHA, DOUBLE, 2))


def test_parameters_of_the_wrong_shape_are_named():
    with pytest.raises(ValueError, match="p must hold a weight for each pair"):
        pms.DFD.dist(ALPHA, SINGLE, 1)
    with pytest.raises(ValueError, match="tau must hold a value for each part"):
        pms.EFD.dist(ALPHA, SINGLE, [1, 2])
    with pytest.raises(ValueError, match="whole numbers"):
        pms.FDM.dist(2.5, ALPHA, SINGLE, 1)
