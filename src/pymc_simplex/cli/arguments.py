"""The command line's flags. Each has the name of the Python argument that it sets."""

import argparse
import csv
from typing import Any

from pymc_simplex._version import __version__
from pymc_simplex.registry import LISTING, SPREAD_PER_PART

READING = ("sheet", "encoding", "separator", "decimal", "header", "last_line")
LONG = ("sample", "part", "value")
TABLE = (
    *("parts", "rest", "zeros", "detection_limit", "largest", "transpose"),
    *("metadata", "rank", "total", "min_prevalence", "join", "missing", "negative"),
)
MODEL = (
    "formula",
    "precision",
    "clusters",
    "weights",
    "presence",
    "independent",
    "beta",
    "b",
    "diagonal",
    "concave",
    "likelihood",
)
QUESTION = ("reference", "fdr", "threshold", "prob", "pairwise", "of")
SAMPLING = ("draws", "tune", "chains", "target_accept", "starts", "retries", "mode", "cores")

_FILES = (
    "a table: CSV, TSV, Excel, Parquet, BIOM, qza, R, Stata or SPSS, which may be in gzip or zip"
)
_MODELS = f"""models:
{LISTING}
exit status: 0 done, 1 error, 2 bad flags, 3 done but a check failed"""


def parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {
        "epilog": _MODELS,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    top = argparse.ArgumentParser(
        "pymc-simplex", description="Bayesian analysis of compositional data.", **layout
    )
    top.add_argument("--version", action="version", version=f"pymc-simplex {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    _add_fit(commands.add_parser("fit", help="fit a model to a table, and check it", **layout))
    _add_compare(commands.add_parser("compare", help="rank models by cross-validation", **layout))
    _add_explore(commands.add_parser("explore", help="find the model that suits a table", **layout))
    meaning = "which parts changed, and by how much"
    _add_changes(commands.add_parser("changes", help=meaning, **layout))

    meaning = "show how a table would be read"
    inspect = commands.add_parser("inspect", help=meaning, allow_abbrev=False)
    inspect.add_argument("file", metavar="FILE", help=_FILES)
    _add_parts(inspect)("--formula", help="its columns are covariates, and so no parts")
    _add_files(inspect)

    tabulate = commands.add_parser("tabulate", help="make a long table wide", allow_abbrev=False)
    tabulate.add_argument("file", metavar="FILE", help=_FILES)
    tabulate.add_argument("--out", metavar="FILE", help="a CSV or .parquet file; else it is shown")
    _add_long(tabulate, required=True)
    _add_reading(tabulate)
    return top


def _add_fit(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("file", metavar="FILE", help=_FILES)
    fit.add_argument("--model", required=True, metavar="NAME", help="one of the models below")
    fit.add_argument("--out", metavar="DIR", help="write summary.csv, fit.png and fit.nc here")
    _add_method(fit)
    _add_shared(fit)


def _add_compare(compare: argparse.ArgumentParser) -> None:
    compare.add_argument(
        "files", metavar="FILE", nargs="+", help="a table with --models, or else saved fits"
    )
    compare.add_argument(
        "--models", "--model", type=_names, action="extend", metavar="A,B", help="the models to fit"
    )
    compare.add_argument("--method", choices=("auto", "loo", "kfold"), default="auto")
    compare.add_argument(
        "--folds", type=int, default=10, metavar="K", help="the most refits a model"
    )
    compare.add_argument(
        "--out", metavar="DIR", help="write comparison.csv and comparison.png here"
    )
    _add_shared(compare)


def _add_explore(explore: argparse.ArgumentParser) -> None:
    explore.add_argument("file", metavar="FILE", help=_FILES)
    meaning = 'those to try, such as "efd,dirichlet clusters"; by default all that suit'
    explore.add_argument("--models", type=_names, action="extend", metavar="A,B", help=meaning)
    explore.add_argument("--kind", choices=("counts", "proportions"), help="detected unless given")
    meaning = "write ranking.csv, checks.csv and the best fit's files here"
    explore.add_argument("--out", metavar="DIR", help=meaning)
    _add_shared(explore)


def _add_changes(changes: argparse.ArgumentParser) -> None:
    changes.add_argument("file", metavar="FILE", help=_FILES)
    meaning = "by default {counts}, or {proportions} if the table holds no counts".format(
        **SPREAD_PER_PART
    )
    changes.add_argument("--model", metavar="NAME", help=meaning)
    changes.add_argument(
        "--out",
        metavar="DIR",
        help="write changes.csv, term_tests.csv, changes.png and fit.nc here",
    )
    add = _group(changes, "the question")
    meaning = "a covariate, A:B, NAME=BEFORE,AFTER, or NAME=VALUE to hold one; repeatable"
    add("--contrast", type=_contrast, action="append", metavar="SPEC", help=meaning)
    add(
        "--reference",
        type=_names,
        metavar="A,B",
        help="typical, total, parts, or a column of loads",
    )
    add("--fdr", type=float, metavar="P", help="the false discovery rate; 0.05")
    add("--threshold", type=float, metavar="X", help="the least size of a natural log fold change")
    add("--prob", type=float, metavar="P", help="the intervals' probability; 0.95")
    add("--pairwise", action="store_true", help="compare every two levels")
    add("--of", choices=("amount", "presence"), help="presence needs --zeros absent")
    _add_method(changes)
    _add_shared(changes)


def _group(command: argparse.ArgumentParser, title: str) -> Any:
    return command.add_argument_group(title, argument_default=argparse.SUPPRESS).add_argument


def _add_method(command: argparse.ArgumentParser) -> None:
    meaning = "auto takes the Laplace approximation where a model has one and NUTS would be slow"
    command.add_argument(
        "--method", choices=("auto", "nuts", "laplace"), default="auto", help=meaning
    )


def _add_parts(command: argparse.ArgumentParser) -> Any:
    add = _group(command, "parts")
    add("--parts", type=_names, action="append", metavar="A,B", help="columns; twice for pairs")
    add("--rest", type=_names, nargs="?", const=True, metavar="C,D", help="pool the other parts")
    add("--largest", type=int, metavar="K", help="keep the K largest parts, and pool the others")
    meaning = "pool the parts that are found in a smaller share of the rows"
    add("--min-prevalence", type=float, metavar="P", help=meaning)
    add("--total", type=_number_or_name, metavar="X", help="a number or column that rest makes up")
    add("--rank", type=_whole_or_name, help="sum taxa to this rank, such as genus")
    add("--transpose", action="store_true", help="samples are in columns")
    add("--metadata", action="append", metavar="FILE", help="covariates or lineages; repeatable")
    add("--join", choices=("inner",), help="keep the samples that the metadata lists too")
    meaning = "codes for cells that were not measured, as --missing=-9999"
    add("--missing", type=_names, action="extend", metavar="X,Y", help=meaning)
    add("--negative", choices=("limit",), help="-0.5 means below the limit 0.5")
    return add


def _add_shared(command: argparse.ArgumentParser) -> None:
    add = _add_parts(command)
    add("--zeros", choices=("censored", "absent", "replace"), help="what a zero means")
    add("--detection-limit", type=_limits, metavar="X", help="a number, or A=0.1,B=0.5")

    add = _group(command, "the model")
    add("--formula", help='covariates, as in "~ depth + C(site) + (1 | id)"')
    add("--precision", metavar="FORMULA", help="covariates for the precision")
    meaning = "free clusters: a number, or auto"
    add("--clusters", type=_whole_or_name, metavar="K", help=meaning)
    add("--weights", metavar="FORMULA", help="covariates for the clusters' weights")
    meaning = "with --zeros absent: covariates for a part being there; by default --formula"
    add("--presence", metavar="FORMULA", help=meaning)
    meaning = 'weak, or one such as "phi=Gamma(2, 0.01)"; repeatable'
    add("--prior", "--priors", action="append", metavar="SPEC", help=meaning)
    add("--independent", action="store_true", help="double flexible models: independent labels")
    add("--beta", type=_numbers, metavar="X,Y", help="hybrid models: fix beta, as --beta=-0.8,0,0")
    add("--b", type=_numbers, metavar="X,Y", help="hybrid models: fix b, as --b=0")
    add("--diagonal", action="store_true", help="hybrid models: a diagonal A")
    meaning = "hybrid models: hold A negative semi-definite, or leave it free"
    add("--concave", action=argparse.BooleanOptionalAction, help=meaning)
    add("--likelihood", choices=("auto", "exact", "conditional"), help="hybrid models")

    add = _group(command, "sampling")
    for name, meaning in [
        ("draws", "draws a chain"),
        ("tune", "tuning steps a chain"),
        ("chains", "chains"),
        ("starts", "starting points in the search for modes"),
        ("retries", "further attempts while a check fails"),
        ("mode", "sample only this mode, from 0; by default, all that matter"),
    ]:
        add(f"--{name}", type=int, metavar="N", help=meaning)
    add("--cores", type=int, metavar="N", help="the most cores to use; by default all")
    add("--target-accept", type=float, metavar="P", help="the step size's target acceptance rate")
    add("--random-seed", "--seed", type=int, metavar="N", default=None, help="fixes the draws")
    add("--no-progressbar", dest="progressbar", action="store_false", default=True)
    _add_files(command)


def _add_files(command: argparse.ArgumentParser) -> None:
    _add_long(command, required=False)
    _add_reading(command)
    _add_reading(command, "reading --metadata, where the flags above do not serve", "metadata-")


def _add_long(command: argparse.ArgumentParser, required: bool) -> None:
    add = _group(command, "a long table, or one with a row for each cell or animal")
    add("--sample", type=_names, required=required, metavar="A,B", help="what names the samples")
    add("--part", required=required, metavar="COLUMN", help="what names the parts")
    add("--value", metavar="COLUMN", help="the amounts; without it, rows are counted")


def _add_reading(
    command: argparse.ArgumentParser,
    title: str = "reading the file (detected unless given)",
    prefix: str = "",
) -> None:
    add = _group(command, title)
    meaning = "a sheet, a file in a zip, or an object of R: its name or number"
    add(f"--{prefix}sheet", type=_whole_or_name, metavar="SHEET", help=meaning)
    add(f"--{prefix}encoding", metavar="NAME", help="such as cp1250")
    add(f"--{prefix}separator", metavar="MARK", help="one character, tab or space")
    add(f"--{prefix}decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    meaning = "the line of column names; 0 for none"
    add(f"--{prefix}header", type=int, metavar="LINE", help=meaning)
    add(f"--{prefix}last-line", type=int, metavar="LINE", help="the table's last line")


def _names(text: str) -> list[str]:
    """Names between commas. One that holds a comma goes in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _contrast(text: str) -> tuple[str, Any]:
    """The values stay text, which the formula reads as it does any new rows."""
    name, _, values = text.partition("=")
    given = _names(values)
    return name.strip(), given[0] if len(given) == 1 else given or None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _whole_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _numbers(text: str) -> float | list[float]:
    numbers = [_number(each) for each in text.split(",")]
    return numbers if len(numbers) > 1 else numbers[0]


def _limits(text: str) -> Any:
    if "=" not in text:
        return _numbers(text)
    pairs = (each.rpartition("=") for each in _names(text))
    return {name: _number(limit) for name, _, limit in pairs}
