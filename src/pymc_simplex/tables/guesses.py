"""Whether a reading of a table is confirmed, and what to show of one that is a guess."""

from dataclasses import dataclass

import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, listing, quoted, short
from pymc_simplex.reading.source import Source
from pymc_simplex.reading.text.names import names_samples
from pymc_simplex.tables.columns import evidence
from pymc_simplex.tables.columns.choice import Choice
from pymc_simplex.tables.request import Request

_SHOWN = 4


@dataclass(frozen=True)
class Support:
    """What confirms the choice of the parts, and the direction. Each is empty if nothing does."""

    parts: str
    direction: str

    @property
    def is_guess(self) -> bool:
        return not (self.parts and self.direction)


def support_of(source: Source, choice: Choice, request: Request) -> Support:
    survey = choice.survey
    if survey is None:
        return Support("they were named", source.direction or "the parts were named")
    if source.direction:
        return Support(survey.evidence, source.direction)
    if request.parts is not None or any(name in source.frame for name in request.covariates):
        return Support(survey.evidence, "the call names a column")
    if source.may_be_sideways:
        return Support(survey.evidence, "")
    if survey.evidence not in ("", evidence.COUNTS):
        return Support(survey.evidence, "the parts are confirmed in that direction")
    headings = [
        str(source.labels.name),
        *(x for x in source.frame.columns[:10] if x in survey.reasons),
    ]
    if heading := next(filter(names_samples, headings), None):
        return Support(survey.evidence, f"the column {heading!r} names them")
    if evidence.are_samples_more_even(*choice.margins()):
        return Support(survey.evidence, "the samples' totals are far more even than the parts'")
    return Support(survey.evidence, "")


def sample_names(source: Source) -> pd.Index:
    """The rows' labels. For numbered rows, a column of text, and by choice one with no repeats."""
    frame = source.frame
    if not isinstance(frame.index, pd.RangeIndex):
        return frame.index
    texts = [
        pd.Index(frame[name], name=name)
        for name, dtype in frame.dtypes[:10].items()
        if dtype.kind in "OU" and isinstance(frame[name].iloc[0], str)
    ]
    return max(texts, key=lambda each: each.is_unique, default=frame.index)


def guess_warning(source: Source, choice: Choice, support: Support) -> str:
    """What a scientist would recognise as wrong at a glance."""
    assert choice.survey is not None
    causes = []
    if not support.parts:
        causes.append(choice.survey.caution or "the parts add up to no constant and to no column")
    if not support.direction:
        sideways = f"{source.may_be_sideways}, so the samples may be in columns"
        causes.append(
            sideways if source.may_be_sideways else "nothing shows that the rows are the samples"
        )
    shares = choice.mean_shares().nlargest(_SHOWN)
    largest = listing(f"{short(name)} {share:.0%}" for name, share in shares.items())
    columns = choice.named + choice.pooled
    samples = sample_names(source)
    return (
        f"This reading of the table is a guess: {', and '.join(causes)}. It has "
        f"{counted(len(samples), 'sample')} "
        f"({quoted(samples[:_SHOWN])}{', ...' * (len(samples) > _SHOWN)}) and "
        f"{counted(len(columns), 'part')} ({quoted(columns, 2 * _SHOWN)}). The largest "
        f"mean shares are {largest}. Confirm or correct it with "
        + argument(parts=[...])
        + "; "
        + source.inspect_call
        + " shows each column."
    )
