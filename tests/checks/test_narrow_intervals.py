"""Right regressions pass their checks, and intervals that are too narrow still fail them."""

import numpy as np
import pandas as pd
import pytest
from shared_files import shared_path
from study_scripts import script

import pymc_simplex as pms
from pymc_simplex.checks.narrow_intervals import TOPIC
from pymc_simplex.modelling.family import options_of
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES

pytestmark = pytest.mark.slow

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def study():
    return script("regression_study")


def fitted(study, model, seed):
    design, formula = study["DESIGNS"][model], study["FORMULA"]
    table = pms.simulate(
        model, **design, covariates=study["covariates"](), formula=formula, random_seed=seed
    )
    parts = list(table.filter(regex=r"^x\d"))
    return pms.fit(table, model, parts=parts, formula=formula, starts=12, **QUIET)


def test_the_study_has_every_model_that_takes_a_formula(study):
    def takes_formula(name):
        return "formula" in [option.name for option in options_of(family_of(name))]

    assert set(study["DESIGNS"]) == set(filter(takes_formula, NAMES))


@pytest.mark.filterwarnings("ignore::pymc_simplex.FitWarning")  # Failures are counted below.
def test_right_regressions_pass(study):
    """The quick form of the study: a table from each model, and more from the FD."""
    models = [*study["DESIGNS"], *["fd"] * 3]
    fits = [fitted(study, model, seed) for seed, model in enumerate(models)]
    problems = [[each.topic for each in fit.diagnose().problems] for fit in fits]
    study["assert_most_pass"](problems.count([]), len(fits))
    assert not any(TOPIC in topics for topics in problems)
    for fit in fits:  # Under a right model, the jackknife's intervals are about the model's own.
        if family_of(fit.name)._traits.no_fold_changes:
            continue
        own = fit.contrasts("x3").loc["noise", "sd"].to_numpy()
        found = fit.changes({"noise": (500, 501)}, reference="x3").drop("x3", level="part")
        ratios = (found["upper"] - found["lower"]).to_numpy() / 4 / own
        assert 0.6 < ratios.min() <= ratios.max() < 1.5, fit.name
        own = fit.contrasts("x3").loc["dose", "sd"].to_numpy()
        found = fit.changes({"dose": (0, 1)}, reference="x3").drop("x3", level="part")
        if not found["understated"].any():
            ratios = (found["upper"] - found["lower"]).to_numpy() / 4 / own
            assert 0.6 < ratios.min() <= ratios.max() < 1.5, fit.name


@pytest.mark.filterwarnings("ignore:Do not trust:pymc_simplex.FitWarning")  # The chains are short.
def test_a_right_mixture_with_groups_raises_no_alarm(study):
    known = study["covariates"]().assign(id=np.arange(100) % 20).astype({"id": str})
    truth, formula = study["DESIGNS"]["fd"]["params"] | {"id_sd": 0.1}, "~ dose + noise + (1 | id)"
    table = pms.simulate("fd", truth, covariates=known, formula=formula, random_seed=0)
    fit = pms.fit(table, "fd", formula=formula, chains=2, draws=500, retries=0, starts=12, **QUIET)
    assert TOPIC not in [each.topic for each in fit.diagnose().findings]


def test_one_precision_is_too_narrow_for_real_counts():
    counts, samples = (shared_path(f"data/counts/dietswap{end}.csv") for end in ("", "_samples"))
    samples = pd.read_csv(samples)
    with pytest.warns(pms.FitWarning, match="intervals are too narrow"):
        pms.fit(counts, "dm", metadata=samples, formula="~ nationality", largest=30, **QUIET)
