"""The fused likelihoods against SciPy, at sizes that cross their blocks and their padding."""

from unittest import mock

import mpmath
import numpy as np
import pytensor.tensor as pt
import pytest
from model_checks import record_of
from scipy import special, stats

from pymc_simplex.backend.evaluation import density_of
from pymc_simplex.families.flexible import density
from pymc_simplex.families.flexible import mixture as core
from pymc_simplex.inference.target import Target

FAMILIES = {
    "dirichlet": core.DIRICHLET,
    "fd": core.FLEXIBLE,
    "efd": core.EXTENDED,
    "dfd": core.DOUBLE,
    "edfd": core.EXTENDED_DOUBLE,
}


def parameters_of(family, n_parts, values):
    alpha, tau, p = values[:n_parts], values[n_parts : 2 * n_parts], values[2 * n_parts :]
    p = p.reshape((n_parts, n_parts)) if family.order == 2 else p[:n_parts]
    return alpha, p, tau if family.extended else tau[0]


def mixture_at(name, n_parts, point):
    return FAMILIES[name].mixture(n_parts, *parameters_of(FAMILIES[name], n_parts, np.exp(point)))


def written_out(mixture, table):
    def log_terms(shapes):
        if table.dtype.kind == "i":
            return stats.dirichlet_multinomial.logpmf(table, shapes, table.sum(1))
        return stats.dirichlet.logpdf(table.T, shapes)

    terms = np.array([np.atleast_1d(log_terms(shapes)) for shapes in mixture.concentrations()])
    return special.logsumexp(terms, 0, mixture.weights[:, None]).sum()


def fused(name, table):
    """The distribution's own graph on the tape, where it must come to one fused kernel."""
    family, n_parts, counts = FAMILIES[name], table.shape[1], table.dtype.kind == "i"
    point = pt.tensor(shape=(n_parts * (n_parts + 2),))
    parameters = parameters_of(family, n_parts, pt.exp(point))
    if counts:
        logp = density.log_mass(table, table.sum(1), *parameters, variant=family)
    else:
        logp = density.log_density(table, *parameters, variant=family)
    kernel = "total_log_mass" if counts else "total_log_density"
    with mock.patch.object(density, kernel, wraps=getattr(density, kernel)) as spy:
        program = density_of(point, logp, {})
    spy.assert_called_once()
    return program


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize(
    ("name", "n_parts", "n_rows"),
    [
        *((name, 4, 700) for name in FAMILIES),
        *(("efd", 2, n_rows) for n_rows in (1, 31, 32, 33, 736, 737)),
        ("edfd", 31, 150),
    ],
)
def test_the_value_and_the_gradient(name, n_parts, n_rows, counts):
    rng = np.random.default_rng(0)
    table = rng.dirichlet(np.full(n_parts, 2.0), n_rows)
    if counts:
        table = rng.multinomial(rng.integers(1, 400, n_rows), table)
    program = fused(name, table)
    point, direction = rng.normal(1, 1.5, program.dim), rng.normal(size=program.dim)

    def expected(step):
        return written_out(mixture_at(name, n_parts, point + step * direction), table)

    value, gradient = program.value_and_gradient(point)
    assert value == pytest.approx(expected(0), rel=1e-11)
    assert program(point) == value
    assert gradient @ direction == pytest.approx((expected(1e-5) - expected(-1e-5)) / 2e-5, 1e-6)


def test_many_clusters_that_all_suit_a_row_do_not_overflow():
    table = np.random.default_rng(0).dirichlet(np.ones(31), 300)
    point = np.concatenate([np.zeros(31), np.full(31, -20.0), np.zeros(31 * 31)])
    expected = written_out(mixture_at("edfd", 31, point), table)
    assert fused("edfd", table)(point) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 7.9, 1e5, 1e13])
def test_counts_keep_their_precision_at_any_concentration(scale):
    table = np.array([[0, 0], [0, 1], [5, 3], [40_000, 2], [1_000_000, 2_000_000]])
    point = np.log([scale, 2 * scale, scale, 3 * scale, 0.3, 0.7, 1, 1])
    mixture = mixture_at("efd", 2, point)

    def mass(row, a, b):
        x, y = map(int, row)
        return (
            mpmath.binomial(x + y, x) * mpmath.rf(a, x) * mpmath.rf(b, y) / mpmath.rf(a + b, x + y)
        )

    with mpmath.workdps(60):
        shapes = [list(map(mpmath.mpf, each)) for each in mixture.concentrations()]
        masses = ([mass(row, *each) for each in shapes] for row in table)
        expected = float(sum(mpmath.log(0.3 * first + 0.7 * second) for first, second in masses))
    # The terms that cancel are as large as 1e8 here.
    assert fused("efd", table)(point) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("total", "bound"),
    [
        (4_900_000, 0.005),  # Just within what the fused likelihood takes.
        (10**9, 20_000 * np.spacing(special.gammaln(1e9))),  # One rounding in each row.
    ],
)
def test_many_large_counts_leave_the_density_smooth(total, bound):
    """Rounding noise of a few tenths would shrink the sampler's steps to nothing."""
    rng = np.random.default_rng(0)
    record = record_of("dm", rng.multinomial(total, rng.dirichlet([3, 4, 5], 20_000)))
    steps = np.linspace(-1e-3, 1e-3, 40)
    values = Target(record).log_posterior()(np.log([3, 4, 5]) + steps[:, None])
    roughness = (values - np.polynomial.Polynomial.fit(steps, values, 3)(steps)).std()
    assert roughness < bound
