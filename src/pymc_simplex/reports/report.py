"""The sections of a report, put together and written."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from pymc_simplex._common.files import check_writable, write_whole
from pymc_simplex.errors import DataNotice, DataWarning, FitWarning
from pymc_simplex.fitting.result import Fit
from pymc_simplex.progress import Stage, progress
from pymc_simplex.reports import findings, methods, page
from pymc_simplex.reports.findings import Piece


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    progressbar: bool,
    command: str | None = None,
    changes: pd.DataFrame | None = None,
) -> None:
    """``command`` made the fit, if no call did, and ``changes`` are those that it asked for."""
    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        raise FileNotFoundError(
            f"A report cannot be written as {str(path)!r}. Name a file in a folder that exists."
        )
    check_writable(target.parent)
    record = fit._record
    worked = {
        "Results": list(findings.results(fit, changes)),
        "Misfits": list(findings.misfits(fit)),
        "Sensitivity to the priors": list(findings.sensitivity(fit)),
    }
    said: set[str] = set()
    with progress(sum(map(len, worked.values())), "Reporting", progressbar) as bar, plt.ioff():
        made = {name: _section(pieces, said, bar) for name, pieces in worked.items()}
    has_model = record.stored is None
    sections = {
        "The table": methods.the_table(fit),
        "The model": methods.the_model(fit),
        "The verdict": _verdict(fit),
        **made,
        "Methods": methods.methods(
            fit, has_model and findings.is_checked(fit), findings.has_sensitivity(fit)
        ),
        "To repeat it": methods.to_repeat(fit, command),
    }
    words = methods.model_words(record)
    title = f"{words[0].upper()}{words[1:]} of {methods.rows_words(record)}"
    write_whole(target, page.document(title, _opening(fit), sections).encode())


def _opening(fit: Fit) -> str:
    if fit.diagnose().ok:
        return ""
    return page.paragraph(
        "Do not trust this fit yet: it failed a check. See the verdict.", "warning"
    )


def _verdict(fit: Fit) -> str:
    verdict = fit.diagnose()
    problems = [page.paragraph(f"{x.message} {x.remedy}", "warning") for x in verdict.problems]
    passed = page.items(each.message for each in verdict.findings if not each.remedy)
    return "".join([page.paragraph(verdict._headline), *problems, passed])


def _section(pieces: Iterable[Piece], said: set[str], bar: Stage) -> str:
    """A piece's warnings go into the page, where its reader will see them, each only once."""
    parts = []
    for title, make in pieces:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                content = make()
            except ValueError as error:  # Such as of a fit that was loaded without its model.
                content = page.paragraph(f"This part is left out. {error}", "aside")
        parts += [page.subheading(title)] * bool(title)
        for each in caught:
            text = str(each.message)
            if text not in said and issubclass(
                each.category, (FitWarning, DataWarning, DataNotice)
            ):
                said.add(text)
                parts.append(
                    page.paragraph(text, "aside" if each.category is DataNotice else "warning")
                )
        parts.append(content)
        bar.update()
    return "".join(parts)
