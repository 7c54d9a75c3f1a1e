import numpy as np
import pytest
from arviz_stats.base import array_stats

from pymc_simplex.checks.loo import _psis


def test_a_tail_of_ties_is_marked_unreliable_and_spares_the_other_rows():
    terms = np.random.default_rng(0).normal(size=(2, 500))
    terms[1, :250] = -5.0
    elpd, k, _ = _psis(terms, 1.0)
    assert elpd[0] == array_stats.loo(terms[:1, None], r_eff=1.0)[0]
    assert elpd[1] == pytest.approx(-np.log(np.exp(-terms[1]).mean()))
    assert k[0] < 0.7 < k[1]
