"""Priors that tell free clusters apart make a mode of each of their orders."""

from collections.abc import Sequence

from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.inference.modes.coverage import MIN_CANDIDATE
from pymc_simplex.inference.modes.search import MAX_KEPT
from pymc_simplex.inference.report import ModeReport
from pymc_simplex.modelling.clusters.labels import are_told_apart
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record


def order_findings(record: Record, draws: Values, modes: Sequence[ModeReport]) -> list[Finding]:
    """If even the last mode that the search kept has some mass, others were left out."""
    if len(modes) < MAX_KEPT or min(mode.share for mode in modes) < MIN_CANDIDATE:
        return []
    if not record.has_free_clusters or record.stored is not None:
        return []
    if not are_told_apart(record, draws):
        return []
    return [
        Finding(
            "orders",
            "The priors tell the clusters apart only weakly, so the posterior has a mode for many "
            f"of their orders, and at most {MAX_KEPT} were sampled.",
            "Give every cluster the same priors, or ones that leave no doubt which is which.",
        )
    ]
