"""Every family with every option, and with every pair of options.

``python tests/test_options.py`` prints the manual's table.
"""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from example_family import MINE
from model_checks import check_model, first_start, record_of

import pymc_simplex as pms
from pymc_simplex.modelling.family import refusal
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES
from pymc_simplex.tables.table import Cell, Table

PAGE = Path(__file__).parents[1] / "docs/models/index.md"
PARTS = ["a", "b", "c"]
N_ROWS, N_SIMULATED, TOTAL = 24, 480, 30
LIMIT = 0.2  # Of the first part, as a ratio to the sum of the others.
LEVEL = 4.75  # In standard errors, for some ten thousand comparisons.

# Each option, by the name under which a family may refuse it.
OPTIONS = {
    "formula": "formula",
    "groups": "formula",
    "smooths": "formula",
    "precision": "precision",
    "clusters": "clusters",
    "weights": "weights",
    "censored": "gaps",
    "absent": "gaps",
}
MODELS = {name: name for name in NAMES} | {"mine": MINE}
CELLS = [(name, each) for name in MODELS for n in (1, 2) for each in combinations(OPTIONS, n)]


def reason_against(name, options):
    family = family_of(MODELS[name])
    return next(filter(None, (refusal(family, OPTIONS[each]) for each in options)), None)


def call_of(name, options):
    """The table and the arguments. Every formula has any groups and smooths of the options."""
    family, rng = family_of(MODELS[name]), np.random.default_rng(0)
    clouds = np.where(np.arange(N_ROWS)[:, None] % 2, [12.0, 5, 8], [5.0, 9, 12])
    amounts = rng.standard_gamma(clouds)
    table = pd.DataFrame(np.ceil(amounts).astype(int) if family.kind == "counts" else amounts)
    table = table.set_axis(PARTS, axis=1).assign(z=rng.normal(size=N_ROWS), g=list("uvw") * 8)
    terms = "~ z + (1 | g)" if "groups" in options else "~ z"
    series = "ar(t, by=g)" if len(options) != 2 else "rw(t)"  # A walk's graph is far smaller.
    smooths = f" + s(z, k=3) + {series}" * ("smooths" in options)
    table["t"] = np.arange(N_ROWS) // 6
    arguments = {
        each: terms + smooths for each in ("formula", "precision", "weights") if each in options
    }
    if "groups" in options or smooths:
        arguments.setdefault("formula", ("~ (1 | g)" if "groups" in options else "~ 1") + smooths)
    if "clusters" in options or ("weights" in options and not refusal(family, "clusters")):
        arguments["clusters"] = 2
    if "censored" in options:
        table = table.astype({"a": object, "b": object})
        table.loc[[0, 5], "a"] = "<3"
        table.loc[6, "b"] = np.nan
    if "absent" in options:
        table.loc[[1, 2, 9], "c"] = 0
        arguments["zeros"] = "absent"
    if family.kind == "pairs":
        return (table, table[::-1].reset_index(drop=True)), arguments | {"parts": PARTS}
    return table, arguments | {"parts": PARTS}


def as_seen(values, record, covariates, options):
    """Simulated rows as a table, with the gaps that the options stand for."""
    table = replace(Table.of(record.kind, values, tuple(PARTS)), covariates=covariates)
    cells = np.where((values == 0) & (record.kind != "counts"), Cell.ABSENT, Cell.MEASURED)
    if "censored" in options:
        has_all = (values > 0).all(1)
        cells[has_all & (values[:, 0] < LIMIT * values[:, 1:].sum(1)), 0] = Cell.CENSORED
        if "absent" not in options:
            cells[::4] = [Cell.MEASURED, Cell.MISSING, Cell.MEASURED]
    if not cells.any():
        return table
    values = np.where(cells == Cell.MEASURED, values, 0.0)
    limits = LIMIT * (cells == Cell.CENSORED)
    return replace(table, values=values / values.sum(1, keepdims=True), cells=cells, limits=limits)


def is_near(samples, expected):
    errors = samples.std(0) / np.sqrt(len(samples))
    return np.all(abs(samples.mean(0) - expected) <= LEVEL * errors + 1e-9)


def check_cell(name, options):
    data, arguments = call_of(name, options)
    record, rng = record_of(MODELS[name], data, **arguments), np.random.default_rng(1)
    target, start = first_start(record)
    point = start + rng.normal(0, 0.3, len(start))
    # The first draw is the truth, and the others lie near it.
    moves = rng.normal(0, 0.02, (6, len(start))) * np.arange(6)[:, None].astype(bool)
    draws = target.values_at(point + moves)
    if not any("obs" in each.dims for each in record.variables.values()):
        in_graph = record.graph.function({"x": record.graph.terms["x"]})(draws)["x"]
        np.testing.assert_allclose(record.pointwise(draws, record.table), in_graph, rtol=1e-9)

    known = record.table.covariates
    covariates = None if known is None else known.iloc[np.arange(N_SIMULATED) % 6]
    totals = np.full(N_SIMULATED, TOTAL) if record.kind == "counts" else None
    model = record.at(Rows(N_SIMULATED, totals, covariates))
    truth = {key: value[:1] for key, value in draws.items()}
    (rows,), (means,) = model.draw(truth, rng), model.mean(truth)
    shares = rows / rows.sum(-1, keepdims=True)
    assert is_near(shares - means, 0)
    assert is_near((shares - means) * (means - means.mean(0)), 0)
    # Under the density that drew the rows, any other density's ratio to it has a mean of one.
    terms = record.pointwise(draws, as_seen(rows, record, covariates, options))
    assert is_near(np.exp(terms[1:] - terms[0]).T, 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.usefixtures("no_compiler")
def test_each_option_and_each_pair_works_or_is_refused(name):
    checked = set()
    for options in (options for model, options in CELLS if model == name):
        data, arguments = call_of(name, options)
        if reason := reason_against(name, options):
            with pytest.raises((TypeError, pms.DataError)) as error:
                record_of(MODELS[name], data, **arguments)
            assert isinstance(error.value, pms.DataError) or any(
                str(reason_against(name, [each])) in str(error.value) for each in options
            ), reason
        elif (call := (str(sorted(arguments.items())), "censored" in options)) not in checked:
            checked.add(call)
            check_cell(name, options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mine", "multinomial", "scaled_dirichlet", "basis_independent"])
def test_all_options_at_once_give_pymc_s_density_and_gradient(name):
    options = [each for each in OPTIONS if not reason_against(name, [each])]
    data, arguments = call_of(name, options)
    check_model(record_of(MODELS[name], data, **arguments), backends=False)


def test_only_the_truncated_normal_and_the_pairs_take_no_formula():
    refusing = {name for name in NAMES if reason_against(name, ["formula", "groups"])}
    assert refusing == {"truncated_normal", "bicompositional"}
    assert not reason_against("scaled_dm", ["clusters"])
    assert not reason_against("scaled_dirichlet", ["clusters"])


def manual_table():
    heads = {"formula": "`formula`, groups, smooths", "gaps": "gaps, `presence`"}
    columns = {key: heads.get(key, f"`{key}`") for key in dict.fromkeys(OPTIONS.values())}
    reasons, rows = [], {}
    for name in NAMES:
        found = [refusal(family_of(name), key) for key in columns]
        reasons = list(dict.fromkeys([*reasons, *filter(None, found)]))
        cells = tuple(f"no ({reasons.index(each) + 1})" if each else "yes" for each in found)
        rows.setdefault(cells, []).append(f"`{name}`")
    lines = [f"| Model | {' | '.join(columns.values())} |", "| --- " * (len(columns) + 1) + "|"]
    lines += [f"| {', '.join(names)} | {' | '.join(cells)} |" for cells, names in rows.items()]
    return "\n".join([*lines, "", *(f"{n}. {text}" for n, text in enumerate(reasons, 1))])


def test_the_manual_has_the_table():
    assert manual_table() in PAGE.read_text()


if __name__ == "__main__":
    print(manual_table())
