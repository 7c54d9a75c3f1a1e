"""Every example that a reader can meet runs: pages, docstrings, scripts and notebooks."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest

import pymc_simplex as pms

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SCRIPTS = sorted(ROOT.glob("models/[a-z]*.py"))
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
MODULES = [each.name for each in pkgutil.walk_packages(pms.__path__, "pymc_simplex.")]

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def each_of(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


@each_of(NOTEBOOKS)
def test_a_notebook_runs_with_no_warning(path):
    notebook = runpy.run_path(str(ROOT / "notebooks/execute.py"))["executed"](path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert '"image/png"' in path.read_text(), "commit it executed"


@each_of([page for page in PAGES if "```python" in page.read_text()])
def test_a_page_runs(path):
    code = "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", path.read_text()))
    exec(compile(code, path.name, "exec"), {"__name__": "example"})


def test_the_docstrings_run():
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    names = {"pms": pms, "pm": pm, "np": np, "pd": pd, "pz": pz}
    for module in MODULES:
        for example in doctest.DocTestFinder().find(
            importlib.import_module(module), extraglobs=names
        ):
            runner.run(example)
    assert runner.tries > 50
    assert runner.failures == 0


@each_of(SCRIPTS)
def test_a_script_runs_and_is_in_the_index(path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [path.name, "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)
    assert f"`{path.name}`" in (path.parent / "README.md").read_text()
