"""Which columns are parts when the user does not say: confirmed by the numbers, or else a guess."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymc_simplex._common.wording import quoted, short
from pymc_simplex.reading.source import Source
from pymc_simplex.reading.text.amounts import Amounts
from pymc_simplex.reading.text.names import SUBTOTAL, TOTAL, role_of
from pymc_simplex.reading.text.units import Unit, conversion_factors
from pymc_simplex.tables.columns import evidence, exclusions
from pymc_simplex.tables.columns.loose_ends import is_tight, loose_ends, mostly_minor
from pymc_simplex.tables.columns.whole_numbers import unlike_counts
from pymc_simplex.tables.relations.closure import find_closure
from pymc_simplex.tables.relations.derived import (
    are_shares_of,
    in_proportion,
)
from pymc_simplex.tables.relations.sample import Sample
from pymc_simplex.tables.relations.sums import find_sums

IN_DOUBT = "in doubt"
_SUSPICION = 2.0  # The margin of a sum that too few rows show to be one.


@dataclass(frozen=True)
class Offer:
    """A reading that the numbers confirm, and the words that introduce it."""

    parts: list[str]
    what: str = ""
    arguments: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Survey:
    """
    Attributes
    ----------
    parts, reasons
        The columns that are taken, and why each other one is not.
    evidence
        What confirms the parts. Without any they are a guess, and ``caution`` may say why.
    refusal, offers
        Why no reading can be taken, if none can, and those among which the user may choose.
    """

    parts: list[str]
    reasons: Mapping[str, str] = field(default_factory=dict)
    evidence: str = ""
    caution: str = ""
    refusal: str = ""
    offers: tuple[Offer, ...] = ()

    def only(self, names: Collection[str], reason: str) -> "Survey":
        """With the other parts left out for this reason."""
        kept = set(names)
        dropped = {name: reason for name in self.parts if name not in kept}
        parts = [name for name in self.parts if name in kept]
        return replace(self, parts=parts, reasons={**self.reasons, **dropped})

    def doubted(self, caution: str) -> "Survey":
        """As a guess, if there is a cause for caution."""
        return replace(self, evidence="", caution=caution) if caution else self

    def without(self, reasons: Mapping[str, str]) -> "Survey":
        parts = [name for name in self.parts if name not in reasons]
        return replace(self, parts=parts, reasons={**self.reasons, **reasons})


@dataclass(frozen=True)
class _Columns:
    """What is known of the numeric columns. ``given`` ones are the user's, and always stay."""

    sample: Sample
    units: Mapping[str, Unit]
    converted: Collection[str]
    given: Collection[str]
    signed: Collection[str]
    sums: Mapping[str, list[str]]
    likely_sums: Collection[str]
    durations: Collection[str]
    is_cut_out: bool


def survey(
    amounts: Amounts, source: Source, units: Mapping[str, Unit], given: Collection[str]
) -> Survey:
    if source.is_array:
        return Survey(list(amounts.names), evidence="every column of an array is a part")
    given = set(given)
    plain = exclusions.not_amounts(amounts, source.frame) | source.facts.labels
    found = Survey(list(amounts.names)).without({k: v for k, v in plain.items() if k not in given})
    if stated := set(source.facts.parts).intersection(amounts.names):
        return _as_stated(found, stated | given)
    factors = conversion_factors({name: units[name] for name in found.parts if name in units})
    sample = Sample.of(amounts, found.parts, factors)
    found = found.without(exclusions.labels_and_totals(amounts, sample, given))
    signed = exclusions.signed_columns(amounts, found.parts)
    totals = {name for name, reason in found.reasons.items() if reason in (TOTAL, SUBTOTAL)}
    searched = {*found.parts, *totals} - {*signed}
    possible = sample.select([name for name in sample.names if name in searched])
    likely = find_sums(possible, _SUSPICION)
    sums = find_sums(possible) if likely else {}
    sums = {name: terms for name, terms in sums.items() if totals.isdisjoint(terms)}
    is_cut_out = source.is_cut_out and not plain
    columns = _Columns(
        sample,
        units,
        factors,
        given,
        signed,
        sums,
        likely.keys() - sums.keys(),
        amounts.durations,
        is_cut_out,
    )
    unnamed = {name: sums[name] for name in found.parts if name in sums and name not in given}
    found = found.without({k: f"the sum of {quoted(terms, 4)}" for k, terms in unnamed.items()})
    found = _by_closure(found, columns) or _by_total(found, columns) or _by_kind(found, columns)
    return _with_subtotals_weighed(found, unnamed)


def _as_stated(found: Survey, stated: set[str]) -> Survey:
    others = [name for name in found.parts if name not in stated]
    found = found.without({name: role for name in others if (role := role_of(name))})
    found = replace(found, evidence="the table's format or names state them")
    doubts = {name: "not among the table's own parts" for name in others if name in found.parts}
    return _refused(found, doubts, (Offer(found.without(doubts).parts),)) if doubts else found


def _refused(found: Survey, doubts: Mapping[str, str], offers: tuple[Offer, ...]) -> Survey:
    causes = "; ".join(dict.fromkeys(doubts.values()))
    refusal = f"It is not clear whether to take {quoted(doubts)} for parts: {causes}."
    found = found.without({name: f"{IN_DOUBT}: {cause}" for name, cause in doubts.items()})
    return replace(found, evidence="", refusal=refusal, offers=offers)


def _with_traces(found: Survey, columns: _Columns, whole: list[str]) -> list[str]:
    """Trace elements belong to the whole, though the major ones alone add up to it."""
    units = columns.units
    dimensions = {units[name].dimension for name in whole if name in units}
    traces = {name for name in columns.converted if units[name].dimension in dimensions}
    wanted = {*whole, *traces, *columns.given}
    return [name for name in found.parts if name in wanted]


def _by_closure(found: Survey, columns: _Columns) -> Survey | None:
    sample = columns.sample.select([name for name in found.parts if name not in columns.signed])
    closure = find_closure(sample, columns.sums.values())
    if closure is None:
        return None
    parts = _with_traces(found, columns, closure.names)
    add_up = f"add up to {closure.total:.4g}"
    left_out = f"the parts {add_up} without it"
    taken = replace(found.only(parts, left_out), evidence=f"they {add_up}")
    own = sample.select(closure.names)
    others = sample.without(taken.parts)
    if mistyped := mostly_minor(others, closure):
        if columns.is_cut_out and mistyped == others.names:
            return None
        caution = f"only some rows {add_up} with {quoted(mistyped, 4)}"
        return found.only([*parts, *mistyped], left_out).doubted(caution)

    second = find_closure(others)
    wholes = [] if second is None else [second.names]
    wholes += [terms for terms in _wholes(found, columns) if set(terms) <= set(others.names)]
    counts = others.where(others.is_whole & ~others.is_steady)
    for rival in [*wholes, counts, others.names, in_proportion(others, own)]:
        if not are_shares_of(others.select(rival), own):
            continue
        if others.select(rival).is_whole.all():
            as_counts = found.only([*rival, *columns.given], "not among the counts")
            return replace(as_counts, evidence=f"other columns hold their shares, which {add_up}")
        # Of two sets that are nearly the same, a loose total may hold some of each.
        beside = others.without(rival) if is_tight(closure, own) else others
        return taken.doubted(loose_ends(closure, own, beside, columns.units))

    caution = loose_ends(closure, own, others, columns.units)
    if wholes:
        rival = wholes[0]
        if second is not None and not caution:
            caution = loose_ends(second, others.select(rival), others.without(rival), columns.units)
        one, other = sorted((parts, rival), key=lambda each: sample.names.index(each[0]))
        doubts = dict.fromkeys(rival, f"they are a second composition, and the others {add_up}")
        offers = Offer(one, "for the one"), Offer(other, "for the other")
        return _refused(taken, doubts, () if caution else offers)
    if len(others.names) >= max(len(parts), 3) and evidence.of_one_kind(others, columns.units):
        doubts = dict.fromkeys(others.names, f"the others {add_up}, but these look like parts too")
        return _refused(taken, doubts, () if caution else (Offer(parts, "for the others"),))
    return taken.doubted(caution)


def _wholes(found: Survey, columns: _Columns) -> list[list[str]]:
    """The terms of sums, the widest first. A sum of two may as well hold a difference."""
    return [
        terms
        for name, terms in reversed(list(columns.sums.items()))
        if len(terms) > 2 or found.reasons.get(name) == TOTAL
    ]


def _by_total(found: Survey, columns: _Columns) -> Survey | None:
    """The terms of the widest sum, unless that is a mere subtotal."""
    sums = {k: v for k, v in columns.sums.items() if found.reasons.get(k) not in (SUBTOTAL, None)}
    if not sums:
        return None
    total = max(sums, key=lambda name: (found.reasons[name] == TOTAL, len(sums[name])))
    parts = _with_traces(found, columns, sums[total])
    add_up = f"add up to {short(total)}"
    taken = replace(found.only(parts, f"the parts {add_up} without it"), evidence=f"they {add_up}")
    alike = _alike(sums[total], [name for name in found.parts if name not in parts], columns)
    outnumber = len(alike) >= len(parts)
    are_plain_parts = evidence.of_one_kind(columns.sample.select(alike), columns.units)
    if not alike or (found.reasons[total] == TOTAL and not (outnumber and are_plain_parts)):
        return taken
    if outnumber or all(name in columns.units for name in alike):
        return None
    caution = f"{short(total)} may be a mere subtotal, and then {quoted(alike, 4)} may be parts too"
    return taken.doubted(caution)


def _alike(terms: list[str], others: list[str], columns: _Columns) -> list[str]:
    """Those of the others that could be parts beside these terms."""
    sample = columns.sample.select([name for name in others if name not in columns.signed])
    dimensions = {
        x: columns.units[x].dimension if x in columns.units else "" for x in (*terms, *others)
    }
    fits = np.array([dimensions[name] == dimensions[terms[0]] for name in sample.names], bool)
    if columns.sample.select(terms).is_whole.all():
        fits &= sample.is_whole
    covariates = exclusions.like_covariates(sample)
    return [name for name in sample.where(fits & ~sample.is_steady) if name not in covariates]


def _by_kind(found: Survey, columns: _Columns) -> Survey:
    """Parts that add up to nothing are confirmed only by being plainly of one kind."""
    doubts = dict.fromkeys(columns.signed, "they have many negative values")
    for find in (lambda x: exclusions.doubts_by_kind(x, columns.units), exclusions.doubts_by_look):
        doubts |= find(columns.sample.select([name for name in found.parts if name not in doubts]))
    doubts = {name: cause for name, cause in doubts.items() if name not in columns.given}
    sample = columns.sample.select([name for name in found.parts if name not in doubts])
    kind = evidence.of_one_kind(sample, columns.units)
    has_subtotal = any(found.reasons.get(name) != SUBTOTAL for name in columns.sums)
    likely_sums = [name for name in sample.names if name in columns.likely_sums]
    if doubts:
        offers = () if has_subtotal or likely_sums else _offers(sample, kind, columns)
        return _refused(found, doubts, offers)
    for total in (name for name, reason in found.reasons.items() if reason == TOTAL):
        if _exceed(sample, columns.sample.select([total]).filled[:, 0]):
            refusal = (
                f"The columns {quoted(sample.names)} add up to more than {short(total)}, so some "
                "of them are no parts of it."
            )
            return replace(found, refusal=refusal)
    if has_subtotal and kind in ("", evidence.COUNTS):
        sums = [name for name in columns.sums if name not in found.parts]
        return replace(found, caution=f"only some of the columns add up to {quoted(sums, 4)}")
    if likely_sums:
        return replace(found, caution=f"{quoted(likely_sums, 4)} may be a sum of others")
    if columns.is_cut_out:
        return replace(found, evidence="the DataFrame holds only numbers")
    if kind:
        return replace(found, evidence=kind)
    return replace(found, caution=evidence.odd_column(sample) or unlike_counts(sample))


def _offers(sample: Sample, kind: str, columns: _Columns) -> tuple[Offer, ...]:
    if len(sample.names) < 2:
        return ()
    total = evidence.usual_total(sample, list(columns.durations))
    if total and not evidence.odd_column(sample) and np.median(sample.filled.sum(1)) > 0.3 * total:
        return (Offer(sample.names, f"if they are shares of {total}", {"total": total}),)
    is_upright = evidence.are_samples_more_even(sample.filled.sum(1), sample.filled.sum(0))
    is_confirmed = kind and (kind != evidence.COUNTS or is_upright or columns.is_cut_out)
    return (Offer(sample.names),) if is_confirmed else ()


def _exceed(sample: Sample, totals: np.ndarray) -> bool:
    """Whether these totals hold each column by itself, but not their sum."""
    values = sample.filled[totals > 0]
    totals = totals[totals > 0]
    if len(totals) < 3 or len(sample.names) < 2:
        return False
    return bool(
        (values.max(1) <= totals).mean() >= 0.9 and (values.sum(1) > 1.02 * totals).mean() > 0.5
    )


def _with_subtotals_weighed(found: Survey, sums: Mapping[str, list[str]]) -> Survey:
    """Subtotals that no name gave away may be a second level, or parts beside a difference."""
    parts = set(found.parts)
    inner = {name: set(terms) for name, terms in sums.items() if set(terms) < parts}
    headings = [
        k for k, terms in inner.items() if not any(terms < other for other in inner.values())
    ]
    covered = [name for heading in headings for name in inner[heading]]
    pairs = [name for name, terms in sums.items() if len(terms) == 2]
    if found.refusal:
        return replace(found, offers=()) if pairs else found
    if len(headings) >= 2 and len(set(covered)) == len(covered) > 0.75 * len(parts):
        refusal = (
            f"The table has two levels: the headings {quoted(headings, 6)} are each the sum of "
            "some items, so that all would be counted twice."
        )
        upper = [*headings, *(name for name in found.parts if name not in covered)]
        offers = Offer(upper, "for the headings"), Offer(found.parts, "for the items")
        are_sure = found.evidence and (len(headings) > 2 or not pairs)
        return replace(found, evidence="", refusal=refusal, offers=offers if are_sure else ())
    for name in pairs if found.evidence else ():
        a, b = sums[name]
        caution = (
            f"{short(name)} was left out as the sum of {short(a)} and {short(b)}, but one of "
            "those may be a difference"
        )
        return found.doubted(caution)
    return found
