"""What each variable of a fit means, and which of them answer the user's question."""

from collections.abc import Iterator

from pymc_simplex.modelling.family import MEAN_SHARE
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, PRECISION, PRESENCE, WEIGHTS

_SHARED = {
    MEAN_SHARE: "each part's mean share, averaged over the rows",
    "mu": "each part's mean share",
    "weights": "each cluster's share of the rows",
    "cluster_offset": "how far each cluster's log shares lie from the common ones",
    "precision_factor": "how tight each cluster is, beside the others",
    "presence": "the chance that each part is there",
}
_COEFFICIENTS = {
    LOCATION: "what one unit of a term adds to a part's log share, less the mean over the parts",
    PRECISION: "what one unit of a term adds to the log of the precision",
    WEIGHTS: "what one unit of a term adds to a cluster's log weight, less the mean over them",
    PRESENCE: "what one unit of a term adds to the log odds that a part is there",
}


def answers(record: Record) -> list[str]:
    """The coefficients, the mean shares and the clusters' sizes, and what the user added. Some
    may not be among a fit's variables."""
    if record.spec is None:
        return []
    coefficients = [role.coef for role in record.predictors]
    own = record.spec.family._traits.answers
    return list(dict.fromkeys([*coefficients, *own, "weights", *record.added]))


def meanings(record: Record) -> dict[str, str]:
    """In a line each. Only the user knows what their own variables mean."""
    if record.spec is None:
        return {}
    found = _SHARED | dict(_of_terms(record)) | dict(record.spec.family._traits.meanings)
    return {name: text for name, text in found.items() if name not in record.added}


def _of_terms(record: Record) -> Iterator[tuple[str, str]]:
    for role, predictor in record.predictors.items():
        yield role.coef, _COEFFICIENTS[role]
        where = "" if role is LOCATION else f", in the formula for {role.option}"
        for effect in predictor.effects:
            for name, text in effect.meanings.items():
                yield name, text + where
