"""What the commands do. Each returns whether its result passed its checks."""

import ast
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_simplex as pms
from pymc_simplex._files import check_writable
from pymc_simplex.checks.misfit import TOPIC as MISFIT
from pymc_simplex.cli.arguments import LONG, MODEL, QUESTION, READING, SAMPLING, TABLE
from pymc_simplex.cli.flags import flag, with_flags
from pymc_simplex.data.export import csv_text, write_csv
from pymc_simplex.data.facts import facts_of
from pymc_simplex.data.ranges import written
from pymc_simplex.data.readers.files import Options
from pymc_simplex.data.readers.sizes import MAX_LONG_ROWS
from pymc_simplex.data.reading import read_for_use
from pymc_simplex.data.table import Table
from pymc_simplex.errors import warn
from pymc_simplex.fitting.cluster_choice import is_automatic
from pymc_simplex.fitting.display import heading, short_number
from pymc_simplex.modelling.family import options_of
from pymc_simplex.modelling.priors.choices import EVERY, WEAK
from pymc_simplex.modelling.terms.roles import FORMULAS
from pymc_simplex.models.arguments import bind, counts_in, is_counts_with_gaps
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import SIMPLEST, SPREAD_PER_PART
from pymc_simplex.results.changes.calls import Question
from pymc_simplex.results.covariates import has_slopes

_MAX_PANELS = 24
_MAX_ROWS = 60  # Of a longer table of changes that goes to a file, only the calls are shown.


def fit(given: Namespace) -> bool:
    family_of(given.model)
    table = _table_or_path(given)
    folder = _folder(given.out)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Do not trust", pms.FitWarning)  # The verdict follows.
        fitted = _fit(table, given.model, given, MODEL)
    summary = fitted.summary()
    verdict = with_flags(str(fitted.diagnose()))
    scores = [] if fitted.cluster_scores is None else [fitted.cluster_scores]
    _show(heading(fitted._record, fitted._posterior.run), *scores, summary, verdict)
    if folder:
        _show(f"Wrote {_written(fitted, summary, folder)} to {folder}.")
    return fitted.diagnose().ok


def _written(fitted: Any, summary: pd.DataFrame, folder: Path) -> str:
    """Write a fit's files, and name them."""
    tables = {"summary.csv": summary.rename_axis("quantity")}
    if fitted._record.has_free_clusters:
        tables["membership.csv"] = _with_labels(fitted.membership(), fitted._record.table)
        tables["profiles.csv"] = fitted.cluster_profiles()
    fitted.save(folder / "fit.nc")
    for name, table in tables.items():
        write_csv(table, folder / name)
    _figure(fitted).figure.savefig(folder / "fit.png", dpi=150)
    return f"{', '.join(tables)}, fit.png and fit.nc"


def _with_labels(members: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Rows that are only numbered take their names from a column that tells them all apart."""
    members = members.rename_axis(columns=None)
    if table.others is not None and isinstance(table.rows, pd.RangeIndex):
        for _, column in table.others.select_dtypes(exclude="floating").items():
            if column.is_unique:
                return members.set_axis(pd.Index(column))
    return members


def explore(given: Namespace) -> bool:
    for name in _chosen(given, [*sorted(set(MODEL) - set(FORMULAS)), "mode"]):
        raise ValueError(
            f"{flag(name)} belongs to one model. Leave it out, or use the command fit."
        )
    if getattr(given, "prior", [WEAK]) != [WEAK]:
        raise ValueError("Each model has its own variables, so explore takes only --prior weak.")
    table = _table_or_path(given)
    folder = _folder(given.out)
    arguments = _arguments(
        SIMPLEST["proportions"], given, (*FORMULAS, *SAMPLING, "kind", "random_seed")
    )
    arguments["priors"] = WEAK if hasattr(given, "prior") else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best model", pms.FitWarning)  # The verdict follows.
        found = pms.explore(table, given.models, progressbar=given.progressbar, **arguments)
    _show(with_flags(str(found)), with_flags(str(found.best)))
    if folder:
        write_csv(found.ranking.rename_axis("model"), folder / "ranking.csv")
        write_csv(found.checks, folder / "checks.csv")
        files = _written(found.best, found.best.summary(), folder)
        _show(f"Wrote ranking.csv, checks.csv, {files} to {folder}.")
    return found.best.diagnose().ok


def compare(given: Namespace) -> bool:
    if bool(given.models) != (len(given.files) == 1):
        raise ValueError("Give one table with --models a,b, or two or more saved fits.")
    folder = _folder(given.out)
    fits = _fit_each(given) if given.models else _load_each(given)
    table = pms.compare(fits, **_chosen(given, ("method", "folds", "random_seed", "progressbar")))
    _show(table)
    if folder:
        write_csv(table.rename_axis("model"), folder / "comparison.csv")
        pms.plots.compare(table).figure.savefig(folder / "comparison.png", dpi=150)
        _show(f"Wrote comparison.csv and comparison.png to {folder}.")
    return bool(table["ok"].all())


def changes(given: Namespace) -> bool:
    if not hasattr(given, "formula"):
        raise ValueError('Say what the parts may have changed with, as in --formula "~ diet".')
    table = _table_or_path(given)
    folder = _folder(given.out)
    question = _chosen(given, QUESTION)
    if len(question.get("reference", ())) == 1:
        question["reference"] = question["reference"][0]
    contrasts = getattr(given, "contrast", [])
    question["contrast"] = _contrasts(contrasts)
    model = given.model or _model_for_changes(table, given)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The fit gives the same notices and warnings.
        arguments = _arguments(model, given, MODEL)
        arguments |= {"clusters": 2} if is_automatic(arguments) else {}
        record = bind(model, table, None, arguments)
        Question.of(record, **question)  # A misspelt level should cost no wait.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Do not trust|The fit failed", pms.FitWarning)
        fitted = _fit(table, model, given, MODEL)
        found = fitted.changes(**question)
        tests = fitted.term_tests(**_chosen(given, ("of",)))
    shown = found if len(found) <= _MAX_ROWS or not folder else found[found["changed"]]
    count = f"{found['changed'].sum()} of {len(found)} rows are called changed."
    verdict = with_flags(str(fitted.diagnose()))
    _show(
        heading(fitted._record, fitted._posterior.run),
        tests.groupby("term", sort=False).head(1),
        shown,
        count,
        verdict,
    )
    if folder:
        write_csv(
            found.assign(reference=found.attrs["reference"]).rename_axis(columns=None),
            folder / "changes.csv",
        )
        from pymc_simplex.plots.calls import MAX_CONTRASTS  # Matplotlib is slow to import.

        first = found.index.get_level_values("contrast").unique()[:MAX_CONTRASTS]
        pms.plots.changes(found.loc[first])[0].figure.savefig(folder / "changes.png", dpi=150)
        write_csv(tests, folder / "term_tests.csv")
        fitted.save(folder / "fit.nc")
        _show(f"Wrote changes.csv, term_tests.csv, changes.png and fit.nc to {folder}.")
    return all(each.topic == MISFIT for each in fitted.diagnose().problems)


def _contrasts(flags: list[tuple[str, Any]]) -> Any:
    """A covariate that is named again starts another contrast. Held values apply to them all."""
    held = {name: value for name, value in flags if isinstance(value, str)}
    if len(held) < sum(isinstance(value, str) for _, value in flags):
        raise ValueError("--contrast holds a covariate at two values. Run the command for each.")
    if len(dict(flags)) == len(flags):
        return dict(flags) or None
    return [held | {name: value} for name, value in flags if not isinstance(value, str)]


def _model_for_changes(table: Any, given: Namespace) -> str:
    arguments = _arguments(SPREAD_PER_PART["counts"], given, ("formula", "precision"))
    # With an empty cell the count model refuses the table, and names the cell.
    are_counts = counts_in(table, arguments) or is_counts_with_gaps(table, arguments)
    return SPREAD_PER_PART["counts" if are_counts else "proportions"]


def tabulate(given: Namespace) -> bool:
    if given.out is not None and not Path(given.out).exists():
        check_writable(Path(given.out).parent)
    wide = _table(given.file, given)
    if given.out is None:
        _show(csv_text(wide).replace("\r\n", "\n").rstrip("\n"))
    elif Path(given.out).suffix == ".parquet":
        # A column that holds marks such as "<0.1" must be all text, which a fit reads back.
        marked = [name for name, dtype in wide.dtypes.items() if dtype == np.dtype(object)]
        wide.astype(dict.fromkeys(marked, "string")).to_parquet(given.out)
        return True
    else:
        write_csv(wide, given.out)
    facts = facts_of(wide)
    if any(wide[name].dtype.kind in "iuf" for name in facts.labels) or wide.index.dtype.kind != "O":
        parts = written(facts.parts, wide.columns.tolist()) or "[...]"
        warn(f"CSV cannot mark the covariates, so fit this with parts={parts}.", pms.DataNotice)
    return True


def _table_or_path(given: Namespace) -> Any:
    """The path if no flag says how to read it, so that a fit can free a large table early."""
    return _table(given.file, given) if _chosen(given, (*READING, *LONG)) else given.file


def _table(path: str, given: Namespace) -> pd.DataFrame:
    """The file's table, made wide if the flags say that it is long."""
    reading = _chosen(given, READING)
    long = _chosen(given, LONG)
    if not long:
        return read_for_use(path, Options(**reading))
    if not {"sample", "part"} <= set(long):
        raise ValueError("A long table needs both --sample and --part. A wide one takes --parts.")
    return pms.tabulate(read_for_use(path, Options(**reading, max_rows=MAX_LONG_ROWS)), **long)


def _fit_each(given: Namespace) -> dict[str, Any]:
    """An option goes to each model that has it, and to all if none has, so that one refuses it."""
    own = {name: {each.name for each in options_of(family_of(name))} for name in given.models}
    if len(own) < 2:
        raise ValueError("Name at least two models, as in --models fd,efd.")
    shared = (set(MODEL) - set().union(*own.values())) | {"formula", "precision"}
    table = _table(given.files[0], given)
    return {name: _fit(table, name, given, sorted(shared | own[name])) for name in own}


def _load_each(given: Namespace) -> dict[str, Any]:
    for name in _chosen(given, (*READING, *LONG, *TABLE, *MODEL, *SAMPLING, "prior")):
        raise ValueError(f"Saved fits are compared as they are. Leave out {flag(name)}.")
    return {path: pms.load(path) for path in given.files}


def _arguments(model: str, given: Namespace, options: Sequence[str]) -> dict[str, Any]:
    arguments = _chosen(given, (*TABLE, *options))
    if "parts" in arguments:
        lists = arguments["parts"]
        if len(lists) != (2 if family_of(model).kind == "pairs" else 1):
            raise ValueError("Give --parts once, or for pairs twice: once for each side.")
        arguments["parts"] = lists[0] if len(lists) == 1 else tuple(lists)
    return arguments


def _fit(table: Any, model: str, given: Namespace, options: Sequence[str]) -> Any:
    arguments = _arguments(model, given, (*options, *SAMPLING, "random_seed", "progressbar"))
    priors = dict(map(_prior, getattr(given, "prior", [])))
    if given.command != "compare":  # Its --method is that of the comparison.
        arguments["method"] = given.method
    return pms.fit(table, model, priors=priors, **arguments)


def _prior(text: str) -> tuple[str, Any]:
    """Only a family's name and plain numbers are read. Nothing is evaluated."""
    name, _, distribution = text.partition("=")
    if text.strip() == WEAK:
        return EVERY, WEAK
    if distribution.strip() == WEAK:
        return name.strip(), WEAK
    import preliz

    try:
        call: Any = ast.parse(distribution.strip(), mode="eval").body
        family = getattr(preliz.distributions, call.func.id)
        values = [ast.literal_eval(each) for each in call.args]
        named = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        if isinstance(family, type):
            return name.strip(), family(*values, **named)
    except (SyntaxError, AttributeError, ValueError, TypeError):
        pass
    raise ValueError(
        f'The prior {text!r} cannot be read. Write it like "phi=Gamma(2, 0.01)", with a PreliZ '
        "distribution, or write weak."
    )


def _figure(fitted: Any) -> Any:
    record = fitted._record
    if record.kind == "pairs":
        return pms.plots.ppc_pairs(fitted)[0]
    if has_slopes(record):
        return pms.plots.effects(fitted, parts=fitted.parts[:_MAX_PANELS])[0]
    if len(fitted.parts) == 2:
        return pms.plots.density(fitted)
    if len(fitted.parts) == 3:
        return pms.plots.ternary(fitted)
    if record.has_free_clusters:
        return pms.plots.biplot(fitted)
    return pms.plots.ternary_matrix(fitted)[0]


def _chosen(given: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(given, name) for name in names if hasattr(given, name)}


def _folder(path: str | None) -> Path | None:
    """Made before the work, so that a bad path costs no wait."""
    if path is None:
        return None
    Path(path).mkdir(parents=True, exist_ok=True)
    check_writable(Path(path))
    return Path(path)


def _show(*items: Any) -> None:
    for item in items:
        table = isinstance(item, pd.DataFrame)
        text = item.to_string(float_format=short_number) if table else str(item)
        # A terminal that cannot show a part's name must not lose the result over it.
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), end="\n\n")
