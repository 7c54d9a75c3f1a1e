from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pymc_simplex as pms
from pymc_simplex.cli import main
from pymc_simplex.studies import exploration
from pymc_simplex.studies.candidates import candidates

ROWS = np.random.default_rng(0).dirichlet(np.full(8, 4.0), 40)
HERE = {"random_seed": 1, "progressbar": False, "executor": ThreadPoolExecutor(1)}


def suited(data, models=None, kind=None, **arguments):
    return candidates(data, models, kind, None, arguments)


@pytest.mark.parametrize(
    ("data", "kind", "expected"),
    [
        (ROWS, None, "proportions"),
        (np.ceil(ROWS * 10_000), None, "proportions"),
        (np.ceil(ROWS * 10_000), "counts", "counts"),
        (np.ceil(ROWS * np.arange(50, 90)[:, None]), None, "counts"),
        (np.random.default_rng(0).multinomial(1000, ROWS), None, "counts"),
    ],
)
def test_counts_are_told_from_rounded_shares(data, kind, expected):
    assert {each.kind for each in suited(data, kind=kind).records.values()} == {expected}


def test_every_model_of_the_kind_is_tried_or_has_a_reason():
    found = suited(ROWS)
    assert set(found.skipped) == {"dfd", "edfd", "hybrid", "truncated_normal"}
    assert len(found.records) == 10
    assert "over 6 parts" in found.skipped["dfd"]
    assert list(suited(ROWS, ["DFD"]).records) == ["dfd"]


def test_zeros_are_censored_with_a_notice():
    rows = pms.geometry.closure(np.where(ROWS < 0.03, 0, ROWS))
    with pytest.warns(pms.DataNotice, match="too small to detect"):
        found = suited(rows, ["dirichlet", "hybrid"])
    assert (found.records["dirichlet"].table.cells == 1).sum() == (rows == 0).sum()
    assert "no likelihood for censored" in found.skipped["hybrid"]
    assert not suited(rows, ["truncated_normal"]).records["truncated_normal"].table.cells.any()


def test_a_formula_is_never_dropped():
    table = pd.DataFrame(ROWS[:, :3], columns=list("abc")).assign(arm=["x", "y"] * 20)
    found = suited(table, weights="~ arm")
    assert all("weights" in each.options for each in found.records.values())
    assert found.skipped["dirichlet"] == "It takes no formula for the weights."


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": ["dm", "fd"]}, "one kind"),
        ({"models": ["fd clusters"]}, "no model named 'fd clusters'. It is a mixture"),
        ({"kind": "count"}, "not 'count'"),
        ({"models": ["gaussian"]}, "no model named"),
        ({"priors": {"phi": "weak"}}, "only priors"),
        ({"clusters": 3}, "no argument 'clusters'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pms.explore(ROWS, **arguments)


@pytest.mark.parametrize(
    ("behind", "sound", "chosen", "words"),
    [
        (9.0, "ab", "a", "clearly ahead of b (9.0 ± 3.0"),
        (5.0, "ab", "a", "narrowly ahead"),
        (9.0, "b", "b", "These predict better, but failed: a (by 9.0 ± 3.0"),
        (5.0, "", "a", "but it failed a check"),
    ],
)
def test_the_best_fit_that_passes_is_chosen(behind, sound, chosen, words):
    ranking = pd.DataFrame({"elpd": [0, -behind]}, ["a", "b"])
    terms = {"a": np.zeros(4), "b": np.array([1.5, -1.5, 1.5, -1.5]) - behind / 4}
    fits = {k: SimpleNamespace(diagnose=lambda k=k: SimpleNamespace(ok=k in sound)) for k in "ab"}
    name, reason = exploration._choice(ranking, fits, terms)
    assert (name, words in reason) == (chosen, True)


@pytest.mark.slow
def test_the_true_model_is_chosen_and_a_failure_is_listed(monkeypatch):
    fitted = exploration._fitted

    def failing(run, record, chooses):
        return 1 / 0 if record.name == "efd" else fitted(run, record, chooses)

    monkeypatch.setattr(exploration, "_fitted", failing)
    truth = {"weights": [0.6, 0.4], "alpha": [[40, 20, 10], [60, 60, 80]]}
    table = pms.simulate("dirichlet", truth, rows=80, parts=["<b>", "y", "z"], random_seed=0)
    found = pms.explore(table, ["dirichlet", "dirichlet clusters", "efd"], **HERE)
    assert found.ranking.index.tolist() == ["dirichlet (2 clusters)", "dirichlet"]
    assert found.best.cluster_scores["chosen"][2]
    assert found.ranking["elpd"].tolist() == pytest.approx(
        [f.loo().elpd for f in found.fits.values()]
    )
    assert "ZeroDivisionError" in found.left_out["efd"]
    assert (found.checks["p_value"] - 0.5).abs().is_monotonic_decreasing
    assert str(found).startswith("Chose dirichlet (2 clusters): it predicts left-out rows best")
    assert "&lt;b&gt;" in found._repr_html_()


@pytest.mark.slow
def test_the_command_runs_in_other_processes(capsys, tmp_path):
    truth = {"weights": [0.6, 0.4], "alpha": [[40, 20, 10], [10, 20, 40]]}
    pms.simulate("dm", truth, rows=50, totals=300, random_seed=0).to_csv(
        tmp_path / "t.csv", index=False
    )
    flags = ["--models", "multinomial,dm clusters", "--seed", "1", "--out", str(tmp_path)]
    assert main(["explore", str(tmp_path / "t.csv"), *flags]) == 0
    assert capsys.readouterr().out.startswith("Chose dm (")
    assert pd.read_csv(tmp_path / "ranking.csv")["model"][1] == "multinomial"
    members = pd.read_csv(tmp_path / "membership.csv", index_col=0)
    np.testing.assert_allclose(members, pms.load(tmp_path / "fit.nc").membership())
