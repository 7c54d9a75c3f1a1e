"""Saved fits, from both stacks, give what they gave in the release that wrote them."""

import json
import re

import numpy as np
import pymc as pm
import pytest
from saved_models import FOLDER, NEW_IN_FORMAT, OWN_MODELS, model_of, outcome

import pymc_simplex as pms

FILES = {
    (case, stack): FOLDER / f"format-{version}-pymc{stack}-{case}.nc"
    for version, cases in NEW_IN_FORMAT.items()
    for case in cases
    for stack in (5, 6)
}


def content_of(priors):
    """Each prior's family and parameters, without PyMC's way of printing them."""
    found = {}
    for name, words in priors.items():
        family, parameters = re.fullmatch(r"(\w+)\((.*)\)", words).groups()
        found[name] = family, [value_of(each) for each in parameters.split(", ")]
    return found


def value_of(word):
    """For a ZeroSumNormal's shape PyMC prints no number, but a mark that differs by version."""
    return None if word in ("f()", "<constant>") else float(word)


@pytest.mark.parametrize(("case", "stack"), FILES)
def test_a_released_fit_gives_its_reference_values(case, stack):
    path = FILES[case, stack]
    expected = json.loads(path.with_suffix(".json").read_text())
    fit = pms.load(path, model=model_of(case))
    found = outcome(fit)
    if case == "own" and stack != int(pm.__version__[0]):  # PyMC words these priors itself.
        assert content_of(found["priors"]) == content_of(expected["priors"])
    else:
        assert found["priors"] == expected["priors"]
    assert sorted(found["summary"]) == sorted(expected["summary"])
    summary = np.array([found["summary"][label] for label in expected["summary"]])
    # Of the 20 draws, the ArviZ of PyMC 5 divides a variance by 20, and that of PyMC 6 by 19.
    summary[:, 1] *= (20 / 19) ** ((stack - int(pm.__version__[0])) / 2)
    np.testing.assert_allclose(summary, list(expected["summary"].values()), rtol=1e-9, atol=1e-12)
    # The hybrid's normaliser is held to 1e-5 by a rule that is built anew for the loaded draws.
    is_integrated = fit._record.approximation is not None
    np.testing.assert_allclose(
        found["log_likelihood"], expected["log_likelihood"], atol=1e-3 if is_integrated else 1e-6
    )
    # With absent parts the release simulated each mean 800,000 times, for an error of 0.0003.
    np.testing.assert_allclose(
        found["means"], expected["means"], atol=0.0012 if case.endswith("absent") else 1e-7
    )


@pytest.mark.parametrize("stack", [5, 6])
@pytest.mark.parametrize("case", [*OWN_MODELS, "family"])
def test_a_released_fit_opens_without_its_model(case, stack):
    path = FILES[case, stack]
    expected = json.loads(path.with_suffix(".json").read_text())
    fit = pms.load(path)
    assert fit.priors == expected["priors"]
    terms = fit.idata["log_likelihood"]["x"]
    np.testing.assert_allclose(terms, expected["log_likelihood"], atol=1e-7)


def test_a_model_s_data_may_differ_by_rounding_alone():
    def scaled(factor):
        model = model_of("own")
        values = model.rvs_to_values[model["x"]].eval()
        return pm.observe(model, {"x": values * factor})

    path = FILES["own", 6]
    assert pms.load(path, model=scaled(1 + 1e-15)).predict(draws=2).sizes["draw"] == 2
    with pytest.raises(ValueError, match="other data"):
        pms.load(path, model=scaled(1 + 1e-9 * np.array([1, -1, 0])))


def test_a_saved_design_keeps_a_boolean_as_it_was_fitted():
    fit = pms.load(FILES["dirichlet-nested-boolean", 6])
    assert list(fit.idata["posterior"]["term"].values) == ["Intercept", "treated", "treated:z"]
