"""A fit as a notebook shows it: the verdict and the answers, with the rest folded away."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import counted, short_number
from pymc_simplex.checks.diagnosis import Diagnosis
from pymc_simplex.fitting import display
from pymc_simplex.inference.report import Posterior, pooled
from pymc_simplex.modelling.family import MEAN_SHARE
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.results.changes.evidence import Evidence
from pymc_simplex.results.changes.understatement import OF_COEFFICIENTS
from pymc_simplex.results.intervals import interval_table
from pymc_simplex.results.meanings import answers, meanings
from pymc_simplex.results.reported import mean_shares_of

_PROB = 0.95
_MAX_SHOWN = 60
_MAX_FOLDED = 1000


def page(
    record: Record,
    posterior: Posterior,
    diagnosis: Diagnosis,
    evidence: Evidence,
    notes: tuple[str, ...],
) -> str:
    table = display.summary(record, posterior, None, _PROB, evidence)
    names = display.summarised(record, posterior, None)
    lines = [display.heading(record, posterior.run), *display.guesses(record), *notes]
    if "understated" in table:
        lines.append(evidence.understatement(OF_COEFFICIENTS))
    rows = _by_variable(record, posterior.values | posterior.of_groups, table, names)
    if MEAN_SHARE in answers(record) and record.stored is None:
        rows[MEAN_SHARE] = _mean_shares(record, posterior, table.columns)
    first = [name for name in answers(record) if name in rows] or names
    others = [name for name in names if name not in first]
    priors = "; ".join(f"{name} ~ {prior}" for name, prior in record.priors.items())
    count = sum(len(rows[name]) for name in others)
    title = f"The other {counted(count, 'row')}, and the priors" if count else "The priors"
    # The class keeps a notebook's MathJax from reading a part named $x$ as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        + "".join(f"<p>{escape(line)}</p>" for line in lines)
        + diagnosis._repr_html_()
        + _explained(record, rows, first, _MAX_SHOWN)
        + f"<details><summary>{title}</summary>"
        + _explained(record, rows, others, _MAX_FOLDED)
        + f"<p>Priors: {escape(priors)}.</p></details></div>"
    )


def _by_variable(
    record: Record, values: Values, table: pd.DataFrame, names: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """With each entry of a symmetric matrix once, even if another variable repeats it."""
    edges = np.cumsum([0, *(len(record.element_labels(name)) for name in names)])
    rows = {name: table.iloc[edges[i] : edges[i + 1]] for i, name in enumerate(names)}
    matrices = [name for name in names if _is_symmetric(values[name])]
    shown = set()
    for name in matrices:
        is_upper = np.triu(np.ones(values[name].shape[2:], bool))
        rows[name] = rows[name][is_upper.ravel()]
        shown |= set(_fingerprints(rows[name]))
    for name in set(names) - set(matrices):
        rows[name] = rows[name].loc[[each not in shown for each in _fingerprints(rows[name])]]
    return rows


def _is_symmetric(draws: np.ndarray) -> bool:
    if draws.ndim < 4 or not draws.shape[-1] == draws.shape[-2] > 1:
        return False
    some = draws[0, :20]
    return np.allclose(some, some.swapaxes(-1, -2), rtol=1e-9, atol=0)


def _fingerprints(rows: pd.DataFrame) -> list[str]:
    return [f"{mean:.9g} {sd:.9g}" for mean, sd in zip(rows["mean"], rows["sd"], strict=True)]


def _mean_shares(record: Record, posterior: Posterior, columns: pd.Index) -> pd.DataFrame:
    shares, parts = mean_shares_of(record, pooled(posterior.whole))
    labels = pd.Index([f"{MEAN_SHARE}[{part}]" for part in parts])
    return interval_table(shares, labels, _PROB).set_axis(columns[:4], axis=1)


def _explained(
    record: Record, rows: Mapping[str, pd.DataFrame], names: Sequence[str], most: int
) -> str:
    names = [name for name in names if len(rows[name])]
    if not names:
        return ""
    known = meanings(record)
    items = [
        f"<li><code>{escape(name)}</code>: {escape(known[name])}.</li>"
        for name in names
        if name in known
    ]
    if LOCATION.coef in names:
        items.append(
            "<li>The intercept is at covariates of zero, and all else at their means.</li>"
        )
    table = pd.concat([rows[name] for name in names])
    html = table.to_html(max_rows=most, float_format=short_number, na_rep="", border=0)
    return html + (f"<ul>{''.join(items)}</ul>" if items else "")
