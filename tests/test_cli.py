import re
import shlex
import subprocess
import sys
import warnings

import pandas as pd
import pytest
from example_tables import all_oils, oils_535, simulated_grains, simulated_lake, simulated_parents
from shared_files import shared_path

import pymc_simplex as pms
from pymc_simplex.cli import main
from pymc_simplex.cli.arguments import MODEL, parser
from pymc_simplex.modelling.family import options_of
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES

pytestmark = pytest.mark.filterwarnings("always::pymc_simplex.DataNotice")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    for table in (all_oils, oils_535, simulated_grains, simulated_lake):
        table().to_csv(folder / f"{table.__name__}.csv", index=False)
    return folder


def run(capsys, *arguments):
    status = main([*map(str, arguments), "--seed", "1"])
    return status, *capsys.readouterr()


def test_fit_prints_and_writes(capsys, files, tmp_path):
    oils = files / "all_oils.csv"
    flags = ["--model", "fd", "--parts", "Stearic, linoleic", "--rest", "--out", tmp_path / "new"]
    status, out, _ = run(capsys, "fit", oils, *flags, "--prior", "phi=Gamma(2, beta=0.001)")
    assert status == 0
    assert "mu[stearic]" in out
    assert "The sampling checks passed." in out
    fit = pms.load(tmp_path / "new/fit.nc")
    assert fit.priors["phi"] == "Gamma(2, 0.001)"
    written = pd.read_csv(tmp_path / "new/summary.csv", index_col=0)
    assert written["mean"].to_dict() == pytest.approx(fit.summary()["mean"].to_dict())
    assert "pymc-simplex fit " in (tmp_path / "new/report.html").read_text()
    assert (tmp_path / "new/fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_with_marked_cells_needs_no_editing(capsys):
    status, out, err = run(
        capsys, "fit", shared_path("data/raw/rutile_trace_bdl.csv"), "--model", "dirichlet"
    )
    assert status == 0
    assert "mu[Zr]" in out
    assert err.startswith("note: ")


@pytest.mark.slow
def test_a_regression_and_a_comparison(capsys, files, tmp_path):
    lake = files / "simulated_lake.csv"
    for name, flags in {"a": ["--formula", "~ depth"], "b": ["--parts", "sand,silt,clay"]}.items():
        assert (
            run(capsys, "fit", lake, "--model", "dirichlet", *flags, "--out", tmp_path / name)[0]
            == 0
        )
    assert (
        run(capsys, "compare", tmp_path / "b/fit.nc", tmp_path / "a/fit.nc", "--out", tmp_path)[0]
        == 0
    )
    assert pd.read_csv(tmp_path / "comparison.csv")["model"][0].endswith("a/fit.nc")
    _, out, _ = run(
        capsys,
        "compare",
        files / "simulated_grains.csv",
        "--models",
        "multinomial,dm",
        "--method",
        "loo",
    )
    assert out.index("\ndm ") < out.index("\nmultinomial ")


def test_pairs_are_two_lists_of_columns(capsys, tmp_path):
    simulated_parents().to_csv(tmp_path / "parents.csv", index=False)
    sides = [
        ",".join(f"{p}_{level}" for level in ("low", "medium", "high"))
        for p in ("father", "mother")
    ]
    flags = ["--model", "bicompositional", "--parts", sides[0], "--parts", sides[1]]
    status, out, _ = run(capsys, "fit", tmp_path / "parents.csv", *flags)
    assert status == 0
    assert "gamma" in out


def test_a_failed_check_has_a_status_of_its_own(capsys, files):
    status, out, _ = run(
        capsys, "fit", files / "simulated_grains.csv", "--model", "dm", "--draws", 20
    )
    assert status == 3
    assert "Do not trust" in out


@pytest.mark.parametrize(
    ("file", "flags", "message"),
    [
        ("absent.csv", [], "absent.csv"),
        ("all_oils.csv", [], "--zeros"),
        ("all_oils.csv", ["--parts", "stearic,butter"], "butter"),
        ("all_oils.csv", ["--model", "nope"], "The models are"),
        ("oils_535.csv", ["--prior", "phi=__import__('os')"], "cannot be read"),
        ("oils_535.csv", ["--diagonal"], "takes no argument"),
    ],
)
def test_an_error_is_one_message(capsys, files, file, flags, message):
    status, out, err = run(capsys, "fit", files / file, "--model", "fd", *flags)
    assert (status, out) == (1, "")
    assert err.count("pymc-simplex: error: ") == 1
    assert message in err
    assert "Traceback" not in err


def test_the_help_covers_every_model_and_option():
    assert set(NAMES) <= set(parser().format_help().split())
    assert {option.name for name in NAMES for option in options_of(family_of(name))} <= set(MODEL)


def test_the_help_imports_nothing_heavy():
    code = (
        "import sys, pymc_simplex.cli as c; c.parser().format_help(); print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_counts_and_covariates_in_two_files(capsys, tmp_path):
    counts, samples = (shared_path(f"data/counts/dietswap{end}.csv") for end in ("", "_samples"))
    flags = ["--metadata", samples, "--formula", "~ nationality", "--largest", 5, "--out", tmp_path]
    with warnings.catch_warnings(action="always"):
        status, _, err = run(capsys, "fit", counts, "--model", "dm", *flags)
    assert status == 0
    assert err.count("warning: ") == err.count("warning: Sizes are understated") == 1
    new = pd.DataFrame({"nationality": ["AAM", "AFR"]})
    means = pms.load(tmp_path / "fit.nc").predict(new, mean=True, random_seed=1).mean("draw")
    # The study's finding: Prevotella marks the rural Africans, and Bacteroides the Americans.
    american, african = means.sel(part="Prevotella melaninogenica et rel.").to_numpy()
    assert african > 2 * american
    american, african = means.sel(part="Bacteroides vulgatus et rel.").to_numpy()
    assert american > 2 * african


VOTES = "county,score,party,votes\n" + "".join(
    f'{county},{i * i},"{party}",{400 + 97 * (i + j) ** 2 % 311}\n'
    for i, county in enumerate("NSEW")
    for j, party in enumerate(["Red, dark", "Blue's", "Green"])
)


@pytest.mark.parametrize(
    ("text", "flags", "advice"),
    [
        (VOTES, ["--model", "dm"], r"with (--sample .*?)\. "),
        (
            'depth,"a, b",-c\n1,500,90\n7,560,30\n3,490,90\n',
            ["--model", "dm"],
            r"Pass (--parts.*?), or",
        ),
        (
            "a,b\n20,30.5\n25,41\n31,28\n",
            ["--model", "dirichlet", "--parts", "a,b", "--rest"],
            r"pass (--total \d+)",
        ),
        (
            "clade_name,u,v,w\nk__A,9,8,7\nk__A|g__x,4,2,3\nk__A|g__y,5,6,4\n",
            ["--model", "dm"],
            r"with (--rank \w+)",
        ),
    ],
)
def test_a_suggestion_works_when_pasted_into_the_shell(capsys, tmp_path, text, flags, advice):
    (tmp_path / "t.csv").write_text(text)
    status, _, err = run(capsys, "fit", tmp_path / "t.csv", *flags)
    assert status == 1
    pasted = shlex.split(re.search(advice, err)[1])
    status, out, _ = run(capsys, "fit", tmp_path / "t.csv", *flags, *pasted)
    assert status != 1
    assert "mu[" in out
    assert "mu[score]" not in out


def test_tabulate_writes_what_fit_reads(capsys, tmp_path):
    (tmp_path / "long.csv").write_text(VOTES)
    command = ["tabulate", str(tmp_path / "long.csv"), "--sample", "county", "--part", "party"]
    command += ["--value", "votes"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert out.splitlines()[:2] == ['county,"Red, dark",Blue\'s,Green,score', "N,400,497,477,0"]
    parts = shlex.split(re.search(r"with (--parts .*)\.", err)[1])
    for name, flags in {"wide.csv": parts, "wide.parquet": []}.items():
        assert main([*command, "--out", str(tmp_path / name)]) == 0
        _, out, _ = run(capsys, "fit", tmp_path / name, "--model", "multinomial", *flags)
        assert "4 rows of Red, dark, Blue's, Green:" in out
