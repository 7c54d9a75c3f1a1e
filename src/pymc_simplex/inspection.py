"""``inspect``: how a table would be read, with no fit and no PyMC."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import Message, Remedy, argument, message_of, spelt
from pymc_simplex._common.wording import counted, quoted
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Codes, Metadata, OneTable, Parts, Rest, Total
from pymc_simplex.errors import DataError, DataNotice, warn
from pymc_simplex.formulas.formula import columns_used
from pymc_simplex.reading.source import Source
from pymc_simplex.reading.text.amounts import read_amounts
from pymc_simplex.reading.text.names import find_columns
from pymc_simplex.reading.text.ranges import shortened
from pymc_simplex.reading.text.units import units_of
from pymc_simplex.tables.columns.choice import Choice
from pymc_simplex.tables.columns.parts import choose_parts, surveyed
from pymc_simplex.tables.columns.survey import IN_DOUBT
from pymc_simplex.tables.guesses import sample_names, support_of
from pymc_simplex.tables.prepare import named_by, opened
from pymc_simplex.tables.request import Request

_MAX_SHOWN = 60
_WIDTH = 96


@dataclass(frozen=True, repr=False, eq=False)
class Inspection:
    """How a table would be read. ``pms.inspect`` makes one.

    Attributes
    ----------
    columns : DataFrame
        For each column: its ``role`` (``"part"``, ``"pooled"``, ``"covariate"``, ``"left out"`` or
        ``"in doubt"``), the ``reason``, its ``unit``, its numbers of ``zeros`` and of ``empty``
        cells, and a part's ``mean_share``, in which an empty cell counts as zero.
    samples : Index
        The samples' names.
    direction : str
        Whether the samples are the table's rows or its columns, and what shows that.
    confirmed : bool
        Whether a fit would take this reading with no warning that it is a guess.
    problem : str
        Why a fit would refuse the table. Empty if it would not.
    arguments : dict
        The arguments that state this reading, for ``pms.fit(data, model, **arguments)``. They
        confirm a guess, right or wrong, so check ``columns`` first.

    Examples
    --------
    >>> pms.inspect(pms.datasets.load("arctic_lake")).confirmed
    True
    """

    columns: pd.DataFrame
    samples: pd.Index
    direction: str
    confirmed: bool
    problem: str
    arguments: dict[str, Any]

    def _paragraphs(self) -> list[str]:
        n_parts = int((self.columns["role"] == "part").sum())
        status = "confirmed" if self.confirmed else "refused" if self.problem else "a guess"
        heading = (
            f"{counted(len(self.samples), 'sample')} ({quoted(self.samples, 4)}) and "
            f"{counted(n_parts, 'part')}. This reading is {status}."
        )
        if self.columns.loc[self.columns["role"] == "part", "empty"].sum():
            heading += " In the mean shares below, an empty cell counts as zero."
        return [heading, self.direction, self.problem or self._call()]

    def _call(self) -> str:
        plain = {k: v for k, v in self.arguments.items() if not hasattr(v, "shape")}
        if self.confirmed:
            return "To state it: " + Message(Remedy(plain))
        return (
            "Nothing confirms it, so check the samples, the parts and their shares, and take out "
            "any column that is no part. Only if all are right, state it: " + Message(Remedy(plain))
        )

    def _shown(self) -> pd.DataFrame:
        table = self.columns
        if len(table) > _MAX_SHOWN:  # What is no part comes first, and then the largest parts.
            table = table.sort_values("mean_share", ascending=False, na_position="first")
        shares = table["mean_share"].map("{:.1%}".format, na_action="ignore")
        return table.assign(mean_share=shares).head(_MAX_SHOWN).astype(object).fillna("")

    def _text(self, spell: Callable[[Remedy], str]) -> str:
        heading, direction, last = (spelt(each, spell) for each in self._paragraphs())
        more = len(self.columns) - _MAX_SHOWN
        table = self._shown().to_string() + (f"\n... and {more:,} more" if more > 0 else "")
        top = "\n".join(textwrap.fill(each, _WIDTH) for each in (heading, direction))
        return f"{top}\n\n{table}\n\n{last}"

    def __repr__(self) -> str:
        return self._text(str)

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(each)}</p>" for each in self._paragraphs())
        table = self._shown().to_html(border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore">{lines}{table}</div>'


@public
def inspect(
    data: OneTable,
    *,
    parts: Parts = None,
    rest: Rest = False,
    largest: int | None = None,
    min_prevalence: float | None = None,
    total: Total = None,
    transpose: bool = False,
    metadata: Metadata = None,
    join: str | None = None,
    rank: str | int | None = None,
    missing: Codes = None,
    negative: str | None = None,
    formula: str | None = None,
) -> Inspection:
    """Show how a table would be read: each column's role, the direction, and what confirms them.

    It fits nothing and imports no PyMC. A table that a fit would refuse is shown too, with the
    cause, so long as it can be opened.

    Parameters
    ----------
    data : DataFrame, array or path
        The table. For a file that needs options, pass the result of ``pms.read_table``.
    formula : str, optional
        Its columns are covariates, and so no parts.

    Returns
    -------
    Inspection
        Print it for each column's role, and the reason.

    Examples
    --------
    >>> found = pms.inspect(pms.datasets.load("arctic_lake"))
    >>> found.columns["role"].to_dict()
    {'sand': 'part', 'silt': 'part', 'clay': 'part', 'depth': 'left out'}
    >>> found.confirmed, found.arguments
    (True, {'parts': ['sand', 'silt', 'clay']})
    """
    given = {
        "parts": parts,
        "rest": rest,
        "largest": largest,
        "min_prevalence": min_prevalence,
        "total": total,
        "transpose": transpose,
        "metadata": metadata,
        "join": join,
        "rank": rank,
        "missing": missing,
        "negative": negative,
    }
    notes: list[str] = []
    covariates = columns_used([] if formula is None else [formula])
    (source,) = opened([data], Request.of(given, covariates, None), notes)
    source = named_by(parts, source)
    request = Request.of(given, find_columns(covariates, source.all_columns, "The formula"), None)
    choice, problem = _choice_or_problem(source, request, notes)
    for note in dict.fromkeys(notes):
        warn(note, DataNotice)
    support = support_of(source, choice, request)
    return Inspection(
        _columns(source, choice, request, support.parts),
        sample_names(source),
        _direction(source, support.direction),
        not (problem or support.is_guess),
        problem,
        {} if problem else _arguments(source, choice, given),
    )


def _choice_or_problem(source: Source, request: Request, notes: list[str]) -> tuple[Choice, str]:
    try:
        return choose_parts(source, request, notes), ""
    except DataError as error:
        found = surveyed(source, request, [])
        assert found.survey is not None
        return Choice(found.amounts, found.survey.parts, [], survey=found.survey), message_of(error)


def _columns(source: Source, choice: Choice, request: Request, evidence: str) -> pd.DataFrame:
    names = source.frame.columns.tolist()
    reasons = {} if choice.survey is None else choice.survey.reasons
    roles = {
        name: (IN_DOUBT, why.removeprefix(f"{IN_DOUBT}: "))
        if why.startswith(IN_DOUBT)
        else ("left out", why)
        for name, why in (dict.fromkeys(names, "not named") | dict(reasons)).items()
    }
    roles |= dict.fromkeys(choice.named, ("part", evidence or "a guess"))
    roles |= dict.fromkeys(choice.pooled, ("pooled", "it joins the rest"))
    roles |= dict.fromkeys(request.covariates, ("covariate", "the formula uses it"))
    table = pd.DataFrame(roles.values(), pd.Index(roles, name="column"), ["role", "reason"])
    units = units_of(names, source.facts.units) | choice.units
    table["unit"] = [units[name].text if name in units else "" for name in table.index]
    amounts = read_amounts(source.frame, names)
    is_numeric = np.isfinite(amounts.values).any(0)
    counts = {
        "zeros": (amounts.values == 0) & (amounts.below == 0),
        "empty": np.isnan(amounts.values),
    }
    for name, cells in counts.items():
        table[name] = pd.Series(cells.sum(0), names, "Int64")[is_numeric]
    return table.assign(mean_share=choice.mean_shares())


def _direction(source: Source, evidence: str) -> str:
    place = "columns" if source.is_turned else "rows"
    if evidence:
        return f"The samples are the table's {place}: {evidence}."
    cause = source.may_be_sideways or "nothing shows that"
    return (
        f"The samples are taken to be the rows, though {cause}. If not, pass "
        + argument(transpose=True)
        + "."
    )


def _arguments(source: Source, choice: Choice, given: dict[str, Any]) -> dict[str, Any]:
    stated = {name: x for name, x in given.items() if x is not None and x is not False}
    if source.is_turned:
        stated["transpose"] = True
    if choice.survey is None or source.is_array:
        return stated
    columns = source.frame.columns.tolist()
    name = "parts" if given["parts"] is None else "rest"
    taken = (
        choice.survey.parts
        if name == "parts"
        else [x for x in choice.survey.parts if x not in choice.named]
    )
    if name == "parts" and given["rest"] is True:
        del stated["rest"]
    return stated | {name: shortened(taken, columns)}
