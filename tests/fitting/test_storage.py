import errno
import json
import os
import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import preliz as pz
import pytest
import xarray as xr
from warning_checks import summary_of, understated

import pymc_simplex as pms
from pymc_simplex.fitting.sampling import fit_record
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.refits import on_table

# Files that released versions wrote, on each PyMC stack. They must always open.
RELEASED = sorted(Path(__file__).with_name("saved").glob("*.nc"))
# These also hold the means of the log-priors, and the summary of a long run of the released code.
WITH_REFERENCE = [path for path in RELEASED if path.stem.startswith("format-1-model-")]


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(100 * rng.dirichlet([3, 8, 12], 40), columns=["=A1", "Fe/Mg", "<b>é"])
    table = table.astype(object).assign(z=rng.normal(size=40), site=list("uv") * 20)
    table.iloc[3, 0], table.iloc[5, 1] = "<2", np.nan
    table.index = pd.date_range("2020-01-01", periods=40)
    priors = {"phi": pz.Truncated(pz.Gamma(2, 0.1), 1, 500)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pymc_simplex.tables.prepare.warn_of_odd_rows", lambda *_: None)
        return pms.fit(
            table,
            "dirichlet",
            formula="~ z + site",
            priors=priors,
            random_seed=1,
            progressbar=False,
        )


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_does_all_that_a_fresh_one_does(fit, saved):
    loaded = pms.load(saved)
    assert loaded.idata.equals(fit.idata)
    assert repr(loaded) == repr(fit)
    for name in ("parts", "priors", "random_seed", "notes", "versions"):
        assert getattr(loaded, name) == getattr(fit, name)
    new = {"z": [1.0, 2.0], "site": ["v", "u"]}
    assert loaded.predict(new, random_seed=1).equals(fit.predict(new, random_seed=1))
    for method in ("ppc", "impute"):
        assert getattr(loaded, method)(random_seed=1).equals(getattr(fit, method)(random_seed=1))
    with understated():
        assert loaded.effects().equals(fit.effects())
    assert pms.prior_sensitivity(loaded, {"wide": {"slope": pz.Normal(0, 3)}})["ok"].all()
    assert "x" in loaded.model.named_vars


def test_groups_added_to_the_arviz_data_are_kept(saved):
    fit = pms.load(saved)
    fit.idata["predictions"] = fit.predict(rows=2, draws=3).to_dataset()
    fit.save(saved)
    pms.load(saved).save(saved)
    assert pms.load(saved).idata["predictions"].equals(fit.idata["predictions"])


def test_a_fit_keeps_its_priors_when_the_defaults_change(fit, saved, monkeypatch):
    from pymc_simplex.modelling.priors.variable import Variable

    def other_default(name, dim, length):
        return Variable(name, Prior.of("Dirichlet", np.full(length, 7.0)), "simplex", (dim,))

    monkeypatch.setattr(Variable, "shares", other_default)
    assert pms.load(saved).priors == fit.priors


def test_there_are_released_files():
    assert len(RELEASED) >= 2


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_released_files_open_whole(path):
    fit = pms.load(path)
    expected = json.loads(path.with_suffix(".json").read_text())
    assert fit.priors == expected["priors"]
    assert summary_of(fit)["mean"].to_dict() == pytest.approx(expected["means"])
    total = float(fit.idata["log_likelihood"]["x"].sum("obs").mean())
    assert total == pytest.approx(expected["log_likelihood"], abs=0.05)
    assert np.isfinite(fit.predict(draws=5)).all()


@pytest.mark.parametrize("path", WITH_REFERENCE, ids=lambda path: path.stem)
def test_the_priors_have_their_released_densities(path):
    found = {name: float(x.mean()) for name, x in pms.load(path).idata["log_prior"].items()}
    assert found == pytest.approx(json.loads(path.with_suffix(".json").read_text())["log_prior"])


# The chains of this model failed their own mixing checks in the release, so it is no reference.
@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [path for path in WITH_REFERENCE if not path.stem.endswith("dfd-independent")],
    ids=lambda path: path.stem,
)
def test_a_refit_has_the_released_posterior(path):
    record = pms.load(path)._record
    found = summary_of(fit_record(on_table(record, record.table), 1))
    columns = ["mean", "sd", "mcse_mean", "mcse_sd"]
    stored = json.loads(path.with_suffix(".json").read_text())["posterior"]
    expected = pd.DataFrame.from_dict(stored, "index", columns=columns).astype(float)
    assert set(found.index) == set(expected.index)
    for name in ("mean", "sd"):
        # Some 1,000 figures are compared in all, so one passes 4.5 errors once in 150 sets of runs.
        errors = np.hypot(found[f"mcse_{name}"], expected[f"mcse_{name}"]).fillna(0)
        rounding = 1e-4 * abs(expected[name]) + 1e-12  # The files hold five digits.
        too_far = ~((found[name] - expected[name]).abs() - 4.5 * errors - rounding).le(0)
        assert not too_far.any(), found.join(expected, rsuffix="_released").loc[too_far].to_string()


def test_a_failed_save_leaves_the_old_file(fit, saved, monkeypatch):
    before = saved.read_bytes()

    def disk_full(_):
        raise OSError(errno.ENOSPC, "disk full")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="disk full"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert [path.name for path in saved.parent.iterdir()] == ["fit.nc"]


def test_damaged_and_foreign_files_get_a_clear_error(saved):
    whole, other = saved.read_bytes(), saved.with_name("other.nc")
    middle = len(whole) // 3
    for content in (
        b"",
        b"a,b\n1,2\n",
        whole[:middle],
        whole[:middle] + bytes(3000) + whole[middle + 3000 :],
    ):
        other.write_bytes(content)
        with pytest.raises(pms.DataError, match=r"not a saved fit, or .* damaged"):
            pms.load(other)
    xr.Dataset({"a": 1}).to_netcdf(saved.with_name("foreign.nc"), engine="h5netcdf")
    with pytest.raises(pms.DataError, match="not a saved fit"):
        pms.load(saved.with_name("foreign.nc"))
    with pytest.raises(FileNotFoundError):
        pms.load(saved.with_name("absent.nc"))


def test_a_newer_format_asks_for_an_upgrade(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(pms.DataError, match=r"newer format 99.*Upgrade"):
        pms.load(saved)


def test_a_saved_formula_cannot_run_code(saved, tmp_path):
    marker = tmp_path / "ran"
    for formula in (f"~ np.save('{marker}', z)", f"~ I(open('{marker}', 'w'))", "~ {z.__class__}"):
        tampered = shutil.copy(saved, tmp_path / "tampered.nc")
        with h5netcdf.File(tampered, "a") as file:
            described = json.loads(file.attrs["fit"])
            described["options"]["formula"] = formula
            file.attrs["fit"] = json.dumps(described)
        with pytest.raises(pms.DataError, match="damaged"):
            pms.load(tampered)
    assert not list(tmp_path.glob("ran*"))
