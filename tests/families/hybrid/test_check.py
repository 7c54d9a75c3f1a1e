from dataclasses import replace

import hybrid_reference as reference
import numpy as np
import pytest
from model_checks import record_of

import pymc_simplex as pms
from pymc_simplex.families.hybrid.likelihoods.anchored_check import check
from pymc_simplex.families.hybrid.numerics.likelihood import Likelihood

NEAR = {"A": np.diag([-50.0, -400]), "b": np.array([-100.0, 0]), "beta": np.zeros(3)}


@pytest.mark.parametrize("total", [None, 500, 2])
def test_a_missed_mode_costs_what_brute_force_says(total):
    """As A[0, 0] passes 100, the far vertex takes over. Rows of two counts can come from there."""
    name = "hybrid_multinomial" if total else "hybrid"
    rows = pms.simulate(name, NEAR, rows=20, totals=total, random_seed=1).to_numpy(copy=True)
    if total == 2:
        rows[0] = [2, 0, 0]
    record = record_of(name, rows, beta=0)
    near = record.approximation.natural([each[None] for each in NEAR.values()])
    rule = Likelihood.around(record.table, record.approximation.free, near)
    record = replace(record, approximation=replace(record.approximation, rule=rule))
    matrices = np.array([np.diag([top, -400.0]) for top in (-50, 60, 100, 102, 104, 110)])
    draws = {"A": matrices, "b": np.tile(NEAR["b"], (len(matrices), 1))}

    def exact(row, A):
        if total:
            return reference.log_mass(row, total, A, NEAR["b"], NEAR["beta"])
        return reference.log_density(row, A, NEAR["b"], NEAR["beta"])

    truth = [sum(exact(row, A) for row in rows) for A in matrices]
    model = record.at(record.table)
    terms = model.function({"x": record.approximation.logp(record.table, model.law.parameters)})(
        draws
    )["x"]
    too_high = terms.sum(1) - truth
    assert too_high[-1] > 100
    found = check(rule, record.approximation.natural(model.parameters(draws)[1])).log_excess
    np.testing.assert_allclose(found, too_high.clip(0), atol=0.02)
