import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pymc_simplex as pms

PARTS = ["$a$", "_b", "c", "d", "Fe/Mg", "f"]


def fit(model):
    logs = np.random.default_rng(0).normal(size=(300, 6))
    logs[:, 1] = 0.8 * logs[:, 0] + 0.6 * logs[:, 1]
    logs[:, 2:] *= 0.3
    return pms.fit(pd.DataFrame(np.exp(logs), columns=PARTS), model, random_seed=1)


def test_the_pair_that_moves_together_stands_out():
    result = fit("logistic_normal")
    variation = pms.intervals(result.properties().variation())
    assert variation.loc[("$a$", "_b"), "lower"] < 0.4 < variation.loc[("$a$", "_b"), "upper"]
    ax = pms.plots.variation_heatmap(result)
    ax.figure.canvas.draw()
    cells = ax.images[0].get_array()
    assert cells[0, 0] == cells.min() < np.log(0.3)
    assert ax.texts[0].get_text().endswith("*")
    assert abs(cells[2:, 2:]).max() < 0.2
    assert ax.get_xticklabels()[0].get_text() == r"\$a\$"
    plt.close(ax.figure)


def test_an_independent_basis_has_no_departure_to_show():
    result = fit("basis_independent")
    law = result.properties(draws=50)
    assert abs(law.departure()).max() < 1e-5
    with pytest.raises(ValueError, match="Fit 'logistic_normal'"):
        pms.plots.variation_heatmap(result)
