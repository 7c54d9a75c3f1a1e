"""The commands that fit models. Each returns whether its result passed its checks."""

import ast
import shlex
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import pymc_simplex as pms
from pymc_simplex._common.files import check_writable
from pymc_simplex.checks.narrow_intervals import TOPIC as NARROW
from pymc_simplex.cli.arguments import LONG, MODEL, QUESTION, READING, SAMPLING, TABLE
from pymc_simplex.cli.export import write_csv
from pymc_simplex.cli.files import chosen, show, table_arguments, table_or_path
from pymc_simplex.cli.flags import as_flags, flag, with_flags
from pymc_simplex.fitting.cluster_choice import is_automatic
from pymc_simplex.fitting.display import guesses, heading
from pymc_simplex.modelling.family import options_of, takes_of
from pymc_simplex.modelling.priors.choices import EVERY, WEAK
from pymc_simplex.modelling.terms.roles import FORMULAS
from pymc_simplex.models.arguments import bind, chosen_for, table_for
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import SPREAD_PER_PART
from pymc_simplex.results.changes.calls import Question
from pymc_simplex.results.covariates import follows_covariates
from pymc_simplex.tables.kinds import could_be_counts
from pymc_simplex.tables.table import Table

_MAX_PANELS = 24
_MAX_ROWS = 60  # Of a longer table of changes that goes to a file, only the calls are shown.


def fit(given: Namespace) -> bool:
    family_of(given.model)
    table = table_or_path(given.file, given)
    folder = _folder(given.out)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Do not trust", pms.FitWarning)  # The verdict follows.
        fitted = _fit(table, given.model, given, MODEL, _table_arguments(given.model, given))
    summary = fitted.summary()
    verdict = _verdict(fitted)
    scores = [] if fitted.cluster_scores is None else [fitted.cluster_scores]
    show(_heading(fitted), *scores, summary, verdict)
    if folder:
        show(f"Wrote {_written(fitted, summary, folder, given)} to {folder}.")
    return fitted.diagnose().ok


def _heading(fitted: Any) -> str:
    return heading(fitted._record, fitted._posterior.run)


def _verdict(fitted: Any) -> str:
    """It comes last, so a guess at the reading is repeated here, where it is seen."""
    lines = [
        textwrap.fill(with_flags(each), 96, break_on_hyphens=False)
        for each in guesses(fitted._record)
    ]
    return "\n".join([*lines, fitted.diagnose()._text(as_flags)])


def _written(fitted: Any, summary: pd.DataFrame, folder: Path, given: Namespace) -> str:
    """Write a fit's files, and name them."""
    tables = {"summary.csv": summary.rename_axis("quantity")}
    if fitted._record.has_free_clusters:
        tables["membership.csv"] = _with_labels(fitted.membership(), fitted._record.table)
        tables["profiles.csv"] = fitted.cluster_profiles()
    fitted.save(folder / "fit.nc")
    for name, table in tables.items():
        write_csv(table, folder / name)
    with warnings.catch_warnings():
        if "understated" in summary:  # The summary gave that warning, and the figure has a title.
            warnings.filterwarnings("ignore", "Sizes are understated", pms.FitWarning)
        _figure(fitted).figure.savefig(folder / "fit.png", dpi=150)
    _report(fitted, folder, given)
    return f"{', '.join(tables)}, fit.png, report.html and fit.nc"


def _report(fitted: Any, folder: Path, given: Namespace, found: pd.DataFrame | None = None) -> None:
    """``found`` are the changes that the command asked for."""
    from pymc_simplex.reports.report import write_report  # Matplotlib is slow to import.

    seed = (
        []
        if getattr(given, "random_seed", None) is not None
        else ["--seed", str(fitted.random_seed)]
    )
    command = shlex.join(["pymc-simplex", *given.words, *seed])
    write_report(fitted, folder / "report.html", given.progressbar, command, found)


def _with_labels(members: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Rows that are only numbered take their names from a column that tells them all apart."""
    members = members.rename_axis(columns=None)
    if table.others is not None and isinstance(table.rows, pd.RangeIndex):
        for _, column in table.others.select_dtypes(exclude="floating").items():
            if column.is_unique:
                return members.set_axis(pd.Index(column))
    return members


def explore(given: Namespace) -> bool:
    for name in chosen(given, [*sorted(set(MODEL) - set(FORMULAS)), "mode"]):
        raise ValueError(
            f"{flag(name)} belongs to one model. Leave it out, or use the command fit."
        )
    if getattr(given, "prior", [WEAK]) != [WEAK]:
        raise ValueError("Each model has its own variables, so explore takes only --prior weak.")
    table = table_or_path(given.file, given)
    folder = _folder(given.out)
    arguments = table_arguments(given) | chosen(
        given, (*FORMULAS, *SAMPLING, "kind", "random_seed")
    )
    arguments["priors"] = WEAK if hasattr(given, "prior") else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best model", pms.FitWarning)  # The verdict follows.
        found = pms.explore(table, given.models, progressbar=given.progressbar, **arguments)
    show(found._text(as_flags), _heading(found.best), _verdict(found.best))
    if folder:
        write_csv(found.ranking.rename_axis("model"), folder / "ranking.csv")
        write_csv(found.checks, folder / "checks.csv")
        files = _written(found.best, found.best.summary(), folder, given)
        show(f"Wrote ranking.csv, checks.csv, {files} to {folder}.")
    return found.best.diagnose().ok


def compare(given: Namespace) -> bool:
    if bool(given.models) != (len(given.files) == 1):
        raise ValueError("Give one table with --models a,b, or two or more saved fits.")
    folder = _folder(given.out)
    fits = _fit_each(given) if given.models else _load_each(given)
    table = pms.compare(
        fits, **chosen(given, ("method", "folds", "random_seed", "cores", "progressbar"))
    )
    show(table)
    if folder:
        write_csv(table.rename_axis("model"), folder / "comparison.csv")
        figure: Any = pms.plots.compare(table).figure
        figure.savefig(folder / "comparison.png", dpi=150)
        show(f"Wrote comparison.csv and comparison.png to {folder}.")
    return bool(table["ok"].all())


def changes(given: Namespace) -> bool:
    if not hasattr(given, "formula"):
        raise ValueError('Say what the parts may have changed with, as in --formula "~ diet".')
    table = table_or_path(given.file, given)
    folder = _folder(given.out)
    question = chosen(given, QUESTION)
    if len(question.get("reference", ())) == 1:
        question["reference"] = question["reference"][0]
    contrasts = getattr(given, "contrast", [])
    question["contrast"] = _contrasts(contrasts)
    model, table = _for_changes(table, given)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The fit gives the same warnings about the formulas.
        options = chosen(given, MODEL)
        options |= {"clusters": 2} if is_automatic(options) else {}
        Question.of(
            bind(model, table, None, options), **question
        )  # A misspelt level costs no wait.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Do not trust|The fit failed", pms.FitWarning)
        fitted = _fit(table, model, given, MODEL, {})
        found = fitted.changes(**question)
        tests = fitted.term_tests(**chosen(given, ("of",)))
    shown = found if len(found) <= _MAX_ROWS or not folder else found[found["changed"]]
    count = f"{found['changed'].sum()} of {len(found)} rows are called changed."
    verdict = _verdict(fitted)
    show(
        _heading(fitted),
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
        _report(fitted, folder, given, found)
        show(f"Wrote changes.csv, term_tests.csv, changes.png, report.html and fit.nc to {folder}.")
    return all(each.topic == NARROW for each in fitted.diagnose().problems)


def _contrasts(flags: list[tuple[str, Any]]) -> Any:
    """A covariate that is named again starts another contrast. Held values apply to them all."""
    held = {name: value for name, value in flags if isinstance(value, str)}
    if len(held) < sum(isinstance(value, str) for _, value in flags):
        raise ValueError("--contrast holds a covariate at two values. Run the command for each.")
    if len(dict(flags)) == len(flags):
        return dict(flags) or None
    return [held | {name: value} for name, value in flags if not isinstance(value, str)]


def _for_changes(data: Any, given: Namespace) -> tuple[str, Table]:
    """The model's name, and the table for it."""
    arguments = table_arguments(given) | chosen(given, FORMULAS)
    parts = chosen_for(data, arguments, family_of(given.model).kind if given.model else None)
    # With an empty cell the count model refuses the table, and names the cell.
    kind = "counts" if could_be_counts(parts, arguments) else "proportions"
    model = given.model or SPREAD_PER_PART[kind]
    family = family_of(model)
    return model, table_for(parts, family.kind, arguments, takes_of(family)["takes_zeros"])


def _fit_each(given: Namespace) -> dict[str, Any]:
    """An option goes to each model that has it, and to all if none has, so that one refuses it."""
    own = {name: {each.name for each in options_of(family_of(name))} for name in given.models}
    if len(own) < 2:
        raise ValueError("Name at least two models, as in --models fd,efd.")
    shared = (set(MODEL) - set().union(*own.values())) | {"formula", "precision"}
    families = [family_of(name) for name in own]
    arguments = _table_arguments(given.models[0], given) | chosen(given, FORMULAS)
    if len({each.kind for each in families}) > 1:
        raise ValueError(
            "Only models of one kind can be compared: for counts, proportions or pairs."
        )
    parts = chosen_for(table_or_path(given.files[0], given), arguments, families[0].kind)
    takes_zeros = all(takes_of(each)["takes_zeros"] for each in families)
    table = table_for(parts, families[0].kind, arguments, takes_zeros)
    return {name: _fit(table, name, given, sorted(shared | own[name]), {}) for name in own}


def _load_each(given: Namespace) -> dict[str, Any]:
    for name in chosen(given, (*READING, *LONG, *TABLE, *MODEL, *SAMPLING, "prior")):
        raise ValueError(f"Saved fits are compared as they are. Leave out {flag(name)}.")
    return {path: pms.load(path) for path in given.files}


def _table_arguments(model: str, given: Namespace) -> dict[str, Any]:
    return table_arguments(given, family_of(model).kind == "pairs")


def _fit(
    table: Any, model: str, given: Namespace, options: Sequence[str], of_table: dict[str, Any]
) -> Any:
    arguments = of_table | chosen(given, (*options, *SAMPLING, "random_seed", "progressbar"))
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
    if follows_covariates(record):
        return pms.plots.effects(fitted, parts=fitted.parts[:_MAX_PANELS])[0]
    if len(fitted.parts) == 2:
        return pms.plots.density(fitted)
    if len(fitted.parts) == 3:
        return pms.plots.ternary(fitted)
    if record.has_free_clusters:
        return pms.plots.biplot(fitted)
    return pms.plots.ternary_matrix(fitted)[0]


def _folder(path: str | None) -> Path | None:
    """Made before the work, so that a bad path costs no wait."""
    if path is None:
        return None
    Path(path).mkdir(parents=True, exist_ok=True)
    check_writable(Path(path))
    return Path(path)
