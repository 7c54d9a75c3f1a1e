"""A table with the clutter of real files is read rightly, or loudly, or not at all."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_checks import remedies, shares

import pymc_simplex as pms
from pymc_simplex.cli import main
from pymc_simplex.tables.columns.whole_numbers import unlike_counts
from pymc_simplex.tables.relations.sample import Sample

KINDS = ("counts", "rarefied", "percentages", "analyses", "ppm")
CLUTTER = (
    *("total", "subtotal", "errors", "shares", "difference", "distance"),
    *("coordinates", "log-ratio", "settings"),
)
ELEMENTS = ["Cu", "Zn", "Pb", "As", "Ni", "Co", "Cr", "Sr", "Ba", "Rb", "Zr", "Nb"]


def unknown_names(rng, count):
    """No rule knows these."""
    return ["q" + "".join(rng.choice(list("bcdfgjkvwxz"), 5)) for _ in range(count)]


def clean(rng, kind, n_rows, n_parts):
    centre = np.exp(rng.permutation(np.linspace(0, 2.5, n_parts)))
    closed = pms.geometry.closure(centre * rng.lognormal(0, 0.3, (n_rows, n_parts)))
    values = {
        "counts": lambda: rng.multinomial(rng.integers(1500, 3000, n_rows), closed),
        "rarefied": lambda: rng.multinomial(5000, closed),
        "percentages": lambda: (100 * closed).round(2),
        "analyses": lambda: (closed * rng.normal(99.5, 0.4, (n_rows, 1))).round(2),
        "ppm": lambda: (closed * rng.lognormal(6, 0.3, (n_rows, 1))).round(1),
    }[kind]()
    names = ELEMENTS[:n_parts] if kind == "ppm" else unknown_names(rng, n_parts)
    return pd.DataFrame(values, columns=names)


def clutter(rng, what, parts):
    values = parts.to_numpy()
    n_rows, n_parts = values.shape
    a, b = values[:, rng.choice(n_parts, 2, replace=False)].T
    some = rng.choice(n_parts, rng.integers(2, n_parts), replace=False)
    return {
        "total": lambda: [values.sum(1)],
        "subtotal": lambda: [values[:, some].sum(1)],
        "errors": lambda: (values.T * rng.uniform(0.02, 0.08, values.T.shape)).round(2),
        "shares": lambda: (100 * pms.geometry.closure(values)).round(1).T,
        "difference": lambda: [a - b],
        "distance": lambda: [abs(a - b)],
        "coordinates": lambda: rng.integers([[41e4], [510e4]], [[42e4], [511e4]], (2, n_rows)),
        "log-ratio": lambda: [np.log(a / b).round(3)],
        "settings": lambda: [np.full(n_rows, 15), rng.normal(77.4, 0.02, n_rows).round(2)],
    }[what]()


def cluttered(rng, parts, extras):
    columns = list(parts.items())
    for what in extras:
        added = clutter(rng, what, parts)
        named = list(zip(unknown_names(rng, len(added)), np.round(added, 6), strict=True))
        for each in [named] if rng.random() < 0.6 else [[x] for x in named]:
            place = rng.choice([0, len(columns), rng.integers(len(columns))])
            columns[place:place] = each
    return pd.DataFrame(dict(columns))


def is_right(table, parts):
    """Their percentages may stand in for the parts, in any order."""
    expected = np.sort(pms.geometry.closure(parts.to_numpy(float)))
    return (
        table.values.shape == expected.shape and abs(np.sort(table.values) - expected).max() < 2e-3
    )


def outcome(path, parts):
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            table = shares(path, takes_zeros=True)
        except pms.DataError:
            # What to do about a negative cell is put as a question, which only the user can answer.
            for remedy in (x for x in remedies(shares, path, takes_zeros=True) if "parts" in x):
                assert is_right(shares(path, takes_zeros=True, **remedy), parts), remedy
            return "refused"
    if any("is a guess" in str(each.message) for each in said):
        return "warned"
    assert is_right(table, parts), table.notes
    return "right"


def written(rng, frame, folder, is_sideways):
    frame.index = unknown_names(rng, len(frame))
    path = folder / "table.csv"
    (frame.T if is_sideways else frame).to_csv(path, index_label="key")
    return path


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from(KINDS),
    n_rows=st.integers(6, 40),
    n_parts=st.integers(3, 12),
    extras=st.sets(st.sampled_from(CLUTTER), max_size=4).map(sorted),
    is_sideways=st.booleans(),
)
def test_clutter_never_gives_wrong_shares_in_silence(
    tmp_path_factory, seed, kind, n_rows, n_parts, extras, is_sideways
):
    rng = np.random.default_rng(seed)
    parts = clean(rng, kind, n_rows, n_parts)
    frame = cluttered(rng, parts, extras)
    outcome(written(rng, frame, tmp_path_factory.getbasetemp(), is_sideways), parts)


@pytest.mark.parametrize("kind", KINDS)
def test_a_clean_table_is_read_with_no_word(kind, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(25):
        parts = clean(rng, kind, rng.integers(6, 60), rng.integers(3, 12))
        with warnings.catch_warnings(record=True, action="always") as said:
            assert is_right(shares(written(rng, parts, tmp_path, False)), parts)
        assert not [
            x for x in said if "Most rows add up" not in str(x.message) or kind != "analyses"
        ]


@pytest.mark.parametrize(
    "what", ["total", "errors", "shares", "coordinates", "log-ratio", "settings"]
)
def test_closed_parts_are_found_in_most_cluttered_tables(what, tmp_path):
    rng = np.random.default_rng(0)
    tables = (clean(rng, "percentages", 25, 6) for _ in range(10))
    found = [outcome(written(rng, cluttered(rng, x, [what]), tmp_path, False), x) for x in tables]
    assert found.count("right") >= 8


@pytest.fixture
def guessed(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.gamma([20, 9, 4], size=(30, 3)).round(2), columns=["u", "v", "<w>"])
    return written(rng, frame, tmp_path, False)


def test_a_guess_is_repeated_by_the_fit_its_file_and_the_command(guessed, tmp_path, capsys):
    with pytest.warns(pms.DataWarning, match="is a guess"):
        fit = pms.fit(guessed, "dirichlet", random_seed=1, progressbar=False)
    fit.save(tmp_path / "fit.nc")
    for text in (repr(fit), fit._repr_html_(), repr(pms.load(tmp_path / "fit.nc"))):
        assert "This reading of the table is a guess" in text
    with warnings.catch_warnings(action="always"):
        assert main(["fit", str(guessed), "--model", "dirichlet", "--no-progressbar"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "is a guess" in shown
    assert "with --parts; pymc-simplex inspect" in shown


def test_inspect_gives_the_call_that_states_a_reading(guessed):
    found = pms.inspect(guessed)
    assert not found.confirmed
    assert found.columns["role"].tolist() == ["left out", "part", "part", "part"]
    assert "&lt;w&gt;" in found._repr_html_()
    table = shares(guessed, **found.arguments)
    np.testing.assert_allclose(found.columns["mean_share"].dropna(), table.values.mean(0))
    assert pms.inspect(guessed, **found.arguments).confirmed


def test_inspect_names_the_samples_and_says_how_it_counts_an_empty_cell():
    labels = {"site": ["n", "n", "s"], "sample": ["A1", "A2", "A3"]}
    frame = pd.DataFrame(labels | {"a": [20.5, 40.0, 70.0], "b": [79.5, 60.0, 30.0]})
    found = pms.inspect(frame)
    assert found.samples.tolist() == labels["sample"]
    assert "counts as zero" not in found._repr_html_()
    frame.loc[0, "a"] = np.nan
    assert "counts as zero" in pms.inspect(frame, parts=["a", "b"])._repr_html_()


def test_inspect_shows_a_table_that_is_refused():
    frame = pd.DataFrame({"a (%)": [1.5, 0, 2], "b (%)": [4, 5, None], "depth": [1.5, 7, 3]})
    found = pms.inspect(frame)
    assert found.columns["role"].tolist() == ["part", "part", "in doubt"]
    assert found.columns.loc["a (%)", ["unit", "zeros", "empty"]].tolist() == ["%", 1, 0]
    assert "'depth'" in found.problem
    assert pms.inspect(frame, formula="~ depth").columns.loc["depth", "role"] == "covariate"


def test_the_command_inspect_imports_no_pymc(guessed):
    code = (
        "import sys; from pymc_simplex.cli import main; "
        f"status = main(['inspect', {str(guessed)!r}, '--largest', '2']); "
        "sys.exit(status or not {'pymc', 'pytensor', 'numba', 'arviz'}.isdisjoint(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "pooled" in done.stdout
    assert "Only if all are right, state it: --largest 2 --parts 'u,v,<w>'" in done.stdout


def test_flags_for_reading_reach_the_metadata(tmp_path, capsys):
    (tmp_path / "counts.csv").write_text("sample,a,b\nŽďár,40,9\nBrno,52,7\nPlzeň,47,8\n", "cp1250")
    (tmp_path / "about.csv").write_text("sample;z\nBrno;1.250\nŽďár;2\nPlzeň;3\n", "cp1250")
    flags = ["inspect", str(tmp_path / "counts.csv"), "--metadata", str(tmp_path / "about.csv")]
    flags += ["--encoding", "cp1250"]
    assert main(flags) == 1
    assert "--metadata-decimal '.'" in capsys.readouterr().err
    assert main([*flags, "--decimal", "."]) == 0
    assert main([*flags, "--metadata-decimal", "."]) == 0


@pytest.mark.parametrize("command", ["explore", "changes", "compare"])
def test_a_table_is_opened_and_surveyed_once(command, tmp_path, monkeypatch):
    from pymc_simplex.tables import prepare

    rng = np.random.default_rng(0)
    frame = clean(rng, "rarefied", 30, 10).assign(arm=list("uv") * 15)
    calls = []
    choose_parts = prepare.choose_parts
    monkeypatch.setattr(prepare, "choose_parts", lambda *x: calls.append(1) or choose_parts(*x))
    models = {"explore": ["--models", "dm"], "compare": ["--models", "dm,scaled_dm"]}.get(
        command, []
    )
    flags = [str(written(rng, frame, tmp_path, False)), "--formula", "~ arm", "--draws", "40"]
    with warnings.catch_warnings(action="always"):
        assert main([command, *flags, *models, "--seed", "1", "--no-progressbar"]) in (0, 3)
    assert len(calls) == 1


def _read(table, tmp_path):
    table.to_csv(tmp_path / "table.csv", index=False)
    return shares(tmp_path / "table.csv", takes_zeros=True)


@pytest.mark.parametrize(
    "what", ["flag", "score", "height", "fractions", "trials", "price", "code", "distance"]
)
def test_whole_numbers_that_are_no_counts_make_a_guess(what, tmp_path):
    rng = np.random.default_rng(0)
    table = clean(rng, "counts", 100, 4)
    table["qodd"] = {
        "flag": rng.integers(2, size=100),
        "score": rng.integers(2, 6, 100),
        "height": rng.normal(170, 8, 100).round(),
        "price": 25 * rng.integers(4, 40, 100),
        "code": rng.choice([1, 2, 3, 4, 5, 6, 7], 100, p=[0.35, *[0.06] * 5, 0.35]),
        "distance": rng.lognormal(14, 0.2, 100).round(),
        "fractions": rng.integers(200, size=100) + 0.5 * (np.arange(100) % 4 == 0),
        "trials": table.sum(axis=1) + rng.poisson(100, 100) * (np.arange(100) % 5 > 0),
    }[what]
    with pytest.warns(
        pms.DataWarning, match="is a guess: 'qodd' (vary less|hold fr|are round|end at|may be)"
    ):
        _read(table, tmp_path)


def test_the_least_varied_counts_are_seldom_doubted():
    rng = np.random.default_rng(0)
    doubted = 0
    for _ in range(2000):
        n_rows, n_parts = rng.integers([4, 2], [200, 30])
        chances = rng.dirichlet(np.full(n_parts, 0.5))
        counts = rng.multinomial(rng.choice([5, 30, 1000]), chances, n_rows).astype(float)
        sample = Sample(unknown_names(rng, n_parts), counts, np.ones(n_parts))
        doubted += bool(unlike_counts(sample))
    assert doubted <= 6  # Two are allowed for, and more than six have a chance of 0.005.


def test_numbered_columns_are_not_vanadium(tmp_path):
    table = clean(np.random.default_rng(0), "ppm", 30, 4).set_axis(["V1", "V2", "V3", "V4"], axis=1)
    with pytest.warns(pms.DataWarning, match="is a guess"):
        _read(table, tmp_path)


@pytest.mark.parametrize("what", ["two factors", "year and age", "attendance"])
def test_a_constant_sum_of_codes_confirms_nothing(what, tmp_path):
    rng = np.random.default_rng(0)
    some = rng.integers(25, size=200)
    columns = {
        "two factors": [*np.eye(3)[some % 3].T, *np.eye(4)[some % 4].T],
        "year and age": [2004 - some, some],
        "attendance": [some, 32 - some - (rng.random(200) < 0.15), rng.random(200) < 0.1],
    }[what]
    table = pd.DataFrame(dict(zip(unknown_names(rng, len(columns)), columns, strict=True)))
    table = table.astype(int).assign(qother=rng.lognormal(3, 1, 200))
    with pytest.warns(pms.DataWarning) as caught:
        _read(table, tmp_path)
    assert any("is a guess" in str(each.message) for each in caught)


def test_a_poll_s_size_beside_whole_percentages_makes_a_guess(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        (100 * rng.dirichlet([20, 18, 8, 5], 24)).round()[:, :3], columns=list("abc")
    )
    with pytest.warns(pms.DataWarning, match="'asked' may be the number out of which"):
        _read(table.assign(asked=rng.integers(1000, 2000, 24)), tmp_path)


@pytest.mark.parametrize(("code", "options"), [(9999, {}), (-9999, {"negative": "limit"})])
def test_a_code_for_not_measured_is_called_out(code, options):
    table = clean(np.random.default_rng(0), "ppm", 24, 4)
    table.loc[[3, 7], "Zn"] = code
    with pytest.warns(pms.DataWarning, match=rf"{code} in 'Zn'.*missing=\[{code}\]"):
        shares(table, **options)
    assert (shares(table, missing=[code], **options).values[[3, 7], 1] == 0).all()


def test_parts_that_few_rows_hold_cast_no_doubt_on_a_total(tmp_path):
    table = clean(np.random.default_rng(0), "percentages", 600, 6).assign(qrare=0.0, qrarer=0.0)
    table.iloc[1, -2:] = table.iloc[1, 0] / 2
    table.iloc[1, 0] = 0.0
    assert _read(table, tmp_path).n_parts == 8
