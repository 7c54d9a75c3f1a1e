from dataclasses import replace

import numpy as np
import pytest

from pymc_simplex.inference.convergence import Convergence
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.retries import try_harder

USUAL = Settings(draws=1000, tune=500, chains=4, target_accept=0.8)


def next_settings(settings=USUAL, divergences=0, ess=2000, missed=0.0, seconds=0.3):
    chains = Chains(np.empty(0), {}, divergences, gradients=int(2e5 * seconds))
    cost = np.float64(1e4)  # A program's cost may be NumPy's, whose booleans index nothing.
    return try_harder(settings, chains, Convergence(1.0, "", ess, "", ess, ""), cost, missed)


@pytest.mark.parametrize(
    ("run", "rate", "thin"),
    [
        ({}, 0.8, 1),
        ({"divergences": 1}, 0.9, 1),
        ({"divergences": 1, "seconds": 10}, 0.8, 1),
        ({"divergences": 5, "seconds": 10}, 0.97, 1),
        ({"divergences": 50}, 0.97, 1),
        ({"ess": 200}, 0.8, 4),
        ({"ess": 200, "divergences": 50}, 0.97, 1),
        ({"missed": 0.03}, 0.8, 4),
        ({"missed": 0.03, "seconds": 10}, 0.8, 1),
        ({"missed": 0.4}, 0.8, 1),
        ({"divergences": 50, "ess": 10, "seconds": 100}, 0.8, 1),
    ],
)
def test_a_retry_suits_the_failure_and_its_price(run, rate, thin):
    harder = next_settings(**run)
    assert (harder.target_accept, harder.thin) == (rate, thin)


def test_retries_come_to_an_end():
    hardest = replace(USUAL, target_accept=0.995, thin=32)
    assert next_settings(hardest, divergences=999, ess=10, missed=0.03) == hardest
