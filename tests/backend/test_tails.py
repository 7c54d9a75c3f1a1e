"""Far in the tails, the tape gives what PyMC gives after PyTensor's stabilising rewrites."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_simplex.backend.compiled import with_checks_as_in_pymc
from pymc_simplex.backend.evaluation import density_of
from pymc_simplex.backend.program import Program

STABILISED = pytensor.compile.mode.Mode("py", "stabilize")
OF_LOCATION = {
    "Normal": lambda mu: pm.Normal.dist(mu, 1.0),
    "SkewNormal": lambda mu: pm.SkewNormal.dist(mu=mu, sigma=1.0, alpha=4.0),
    "StudentT": lambda mu: pm.StudentT.dist(4.0, mu=mu, sigma=1.0),
    "Logistic": lambda mu: pm.Logistic.dist(mu, 1.0),
    "Laplace": lambda mu: pm.Laplace.dist(mu, 1.0),
    "Cauchy": lambda mu: pm.Cauchy.dist(mu, 1.0),
    "Gumbel": lambda mu: pm.Gumbel.dist(mu, 1.0),
    "ExGaussian": lambda mu: pm.ExGaussian.dist(mu=mu, sigma=1.0, nu=2.0),
    "Moyal": lambda mu: pm.Moyal.dist(mu, 1.0),
    "LogNormal": lambda mu: pm.LogNormal.dist(mu, 1.0),
    "HalfNormal": lambda mu: pm.HalfNormal.dist(pt.exp(mu / 50)),
    "Exponential": lambda mu: pm.Exponential.dist(pt.exp(mu / 50)),
    "Weibull": lambda mu: pm.Weibull.dist(1.5, pt.exp(mu / 50)),
    "Gamma": lambda mu: pm.Gamma.dist(3.0, pt.exp(mu / 100)),
}
FORMS = {
    "logp": lambda dist: pm.logp(dist, 1.0),
    "censored below": lambda dist: pm.logp(pm.Censored.dist(dist, 1.0, None), 1.0),
    "censored above": lambda dist: pm.logp(pm.Censored.dist(dist, None, 1.0), 1.0),
}
GRAPHS = {
    f"{name}, {form}": lambda mu, make=make, logp=logp: logp(make(mu))
    for name, make in OF_LOCATION.items()
    for form, logp in FORMS.items()
    if name != "SkewNormal" or form == "logp"  # PyMC has no distribution function for it.
} | {
    "probit": lambda x: pm.logp(pm.Bernoulli.dist(pm.math.invprobit(x)), 1),
    "logit": lambda x: pm.logp(pm.Bernoulli.dist(logit_p=x), 0),
    "1 + erf": lambda x: pt.log(1 + pt.erf(x)),
    "1 - erf": lambda x: pt.log(1 - pt.erf(x)),
    "-erf + 1": lambda x: pt.log(-pt.erf(x) + 1),
    "1 + exp": lambda x: pt.log(1 + pt.exp(3 * x)),
    "1 - exp": lambda x: pt.log(1 - pt.exp(-pt.exp(x / 5))),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_tape_is_finite_wherever_pymc_is(name):
    point = pt.tensor(shape=(1,))
    logp = GRAPHS[name](point[0])
    with pytensor.config.change_flags(cxx=""):
        program = density_of(point, logp, {})
        pymc = pytensor.function([point], with_checks_as_in_pymc([logp], True)[0], mode=STABILISED)
    assert isinstance(program, Program) or "Gamma" in name  # The tape has no upper Gamma tail.
    subtracts = "censored" in name or name == "logit"

    @settings(max_examples=25, derandomize=True, deadline=None)
    @given(st.sampled_from([-300, -40, -9, 9, 40, 300]), st.floats(0.5, 1))
    def check(far, share):
        at = np.array([far * share])
        with np.errstate(all="ignore"):
            expected = pymc(at)
        if expected > -1e100:
            # Where PyMC takes a probability from one, it has no more than 1e-16 of it.
            lost = 1e-15 * np.exp(-expected) if subtracts and expected > -40 else 0
            found = program.value_and_gradient(at)[0]
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-9 + lost)

    check()


@pytest.mark.parametrize("scales", [3, 300, 30_000])
def test_a_censored_student_has_scipys_tail_and_hazard(scales):
    point = pt.tensor(shape=(1,))
    censored = pm.Censored.dist(pm.StudentT.dist(3.0, mu=point[0], sigma=1.0), None, float(scales))
    value, slope = density_of(point, pm.logp(censored, scales), {}).value_and_gradient(np.zeros(1))
    assert value == pytest.approx(stats.t.logsf(scales, 3), rel=1e-6)
    assert slope[0] == pytest.approx(stats.t.pdf(scales, 3) / stats.t.sf(scales, 3), rel=1e-4)
