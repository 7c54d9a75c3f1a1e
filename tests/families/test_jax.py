"""The flexible and logistic normal densities are plain graphs, so JAX runs them too."""

import numpy as np
import pytensor
import pytest
from distribution_checks import uncompiled
from model_checks import first_start, pymc_density, record_of

pytestmark = pytest.mark.slow
PROPORTIONS = ["dirichlet", "fd", "efd", "dfd", "edfd", "logistic_normal", "basis_independent"]
COUNTS = ["dm", "fdm", "efdm", "dfdm", "edfdm", "logistic_normal_multinomial"]


@pytest.mark.parametrize("name", PROPORTIONS + COUNTS)
def test_jax_gives_the_same_value_and_gradient(name):
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_graph

    rng = np.random.default_rng(0)
    table = rng.dirichlet([4, 9, 6], 12)
    record = record_of(name, rng.multinomial(40, table) if name in COUNTS else table)
    target, start = first_start(record)
    values = target.values_at(start + 0.1 * rng.normal(size=target.dim))
    inputs, logp, _ = pymc_density(record.graph.model)
    given = [values[each.name] for each in inputs]
    with uncompiled(), np.errstate(all="ignore"):
        expected = pytensor.function(inputs, [logp, *pytensor.grad(logp, inputs)])(*given)

    # JAX takes the gradient itself, as it does under NumPyro and BlackJAX.
    function = get_jaxified_graph(inputs, [logp])
    value, slopes = jax.jit(jax.value_and_grad(lambda each: function(*each)[0]))(given)
    assert np.isfinite(expected[0])
    for found, wanted in zip([value, *slopes], expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-8)
