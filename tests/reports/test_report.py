"""The report's content. tests/examples opens one in a browser."""

import html
import re

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
import xarray as xr

import pymc_simplex as pms
from pymc_simplex.families.descriptions import DESCRIPTIONS
from pymc_simplex.registry import NAMES
from pymc_simplex.reports import findings

QUIET = {"random_seed": 3, "progressbar": False}
HOSTILE = ["<script>alert(1)</script>", '"><img src=//x>', "$a$ & b"]


def written(fit, folder):
    fit.report(folder / "report.html", progressbar=False)
    return (folder / "report.html").read_text()


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"dose": rng.normal(size=50), "<i>": rng.normal(size=50)})
    amounts = rng.gamma(30 * np.exp(np.outer(known.sum(axis=1), [0.3, 0, 0])))
    table = pd.DataFrame(pms.geometry.closure(amounts), columns=HOSTILE).join(known)
    table.to_csv(folder / "rows.csv", index=False)
    priors = {"coef": {"dose": pz.Normal(0, 0.5)}}
    options = {"parts": HOSTILE, "formula": "~ dose", "priors": priors, "draws": 600}
    fit = pms.fit(folder / "rows.csv", "logistic_normal", **options, **QUIET)
    return fit, folder, written(fit, folder)


def test_it_has_the_results_and_the_misfit(reported):
    fit, _, page = reported
    assert re.findall("<h2.*?>(.*?)<", page) == [
        *("The table", "The model", "The verdict", "Results", "Misfits"),
        *("Sensitivity to the priors", "Methods", "To repeat it"),
    ]
    assert f"<td>{fit.effects()['mean'].iloc[0]:.3g}</td>" in page
    assert html.escape(fit.misfits()["remedy"].iloc[0]) in page
    assert "Aitchison, 1981" in page
    assert "is left out" not in page
    assert page.count("<img ") == 5


def test_text_stays_text_and_nothing_is_loaded(reported):
    _, folder, page = reported
    assert all(html.escape(name) in page and name not in page for name in [*HOSTILE, "<i>"])
    targets = re.findall(r'(?:src|href)="([^"]{0,5})', page)
    assert all(each.startswith(("data:", "#")) for each in targets)
    assert str(folder) not in page


def test_its_call_gives_the_same_draws(reported, monkeypatch):
    fit, folder, page = reported
    monkeypatch.chdir(folder)
    names = {}
    exec(html.unescape(re.findall(r"(?s)<pre>(.*?)</pre>", page)[-1]), names)
    xr.testing.assert_equal(names["fit"].idata["posterior"], fit.idata["posterior"])


def test_what_is_too_costly_is_left_out_with_a_line(reported, tmp_path, monkeypatch):
    monkeypatch.setattr(findings, "MAX_CHECKED", 10)
    monkeypatch.setattr(findings, "MAX_FOR_SENSITIVITY", 10)
    page = written(reported[0], tmp_path)
    assert page.count("is left out, as it would take too long") == 2
    assert "Kallioinen" not in page


def test_a_failed_model_of_one_s_own_and_the_same_without_its_code(tmp_path):
    with pm.Model():
        pm.Normal("y", pm.Normal("mean"), observed=np.random.default_rng(0).normal(size=20))
        with pytest.warns(pms.FitWarning):
            fit = pms.sample(draws=60, retries=0, **QUIET)
    page = written(fit, tmp_path)
    assert page.index("Do not trust this fit yet") < page.index("<nav>")
    assert "pms.sample(model, draws=60, retries=0, random_seed=3)" in page
    fit.save(tmp_path / "fit.nc")
    assert "pms.load(path, model=model)" in written(pms.load(tmp_path / "fit.nc"), tmp_path)
    with pytest.raises(FileNotFoundError, match="folder that exists"):
        fit.report(tmp_path / "no/report.html")


def test_every_family_is_described():
    assert set(DESCRIPTIONS) == set(NAMES)
