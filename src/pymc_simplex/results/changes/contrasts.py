"""What a user's ``contrast`` asks for, as weights on a formula's coefficients."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import Role
from pymc_simplex.modelling.terms.smooths.base import SmoothEffect
from pymc_simplex.results.covariates import Change, Covariates, changes_named, with_values

MAX_CONTRASTS = 500


@dataclass(frozen=True)
class Contrast:
    """A sum over ``settings`` of some covariates, each with its sign.

    ``weights`` are what that multiplies the coefficients by, on average over the rows. A direction
    that a test of a whole term looks in has only those.
    """

    label: str
    weights: np.ndarray
    settings: Sequence[Mapping[str, Any]] = ()
    signs: Sequence[int] = ()


def contrasts_named(record: Record, role: Role, given: Any, pairwise: bool) -> list[Contrast]:
    covariates = Covariates.of(record, [role])
    items = given if isinstance(given, list | tuple) else [given]
    crossed = [each for item in items for each in _crossed_changes(covariates, item, pairwise)]
    if not 0 < len(crossed) <= MAX_CONTRASTS:
        raise ValueError(
            f"That makes {len(crossed):,} contrasts, and there can be 1 to {MAX_CONTRASTS}. Name "
            'those that you need, as in [{"diet": ("low", "high")}, "sex"].'
        )
    found = (_contrast(record, role, each) for each in crossed)
    return list({each.label: each for each in found}.values())


def _crossed_changes(covariates: Covariates, item: Any, pairwise: bool) -> list[tuple[Change, ...]]:
    """A plain change stands alone, and an interaction has one for each of its covariates."""
    named = {item: None} if isinstance(item, str) else item
    joined = (
        [x for x in named if _is_interaction(covariates, x)] if isinstance(named, Mapping) else []
    )
    if not joined:
        return [(each,) for each in changes_named(covariates, item, pairwise)]
    others = {name: value for name, value in named.items() if name not in joined}
    held = {name: x for name, x in others.items() if x is not None and not np.ndim(x)}
    found: list[tuple[Change, ...]] = []
    for text in joined:
        names = [covariates.named(each.strip()) for each in text.split(":")]
        if named[text] is not None or len(set(names)) < len(names):
            raise ValueError(
                f"An interaction names different covariates, and takes no values of its own, as in "
                f'{{"diet:time": None, "time": (0, 8)}}. {text!r} does not.'
            )
        stated = {covariates.named(name): value for name, value in others.items()}
        own = [changes_named(covariates, held | {x: stated.get(x)}, pairwise) for x in names]
        found += product(*own)
    used = {change.covariate for changes in found for change in changes}
    left = {name: value for name, value in others.items() if covariates.named(name) not in used}
    return found + (_crossed_changes(covariates, left, pairwise) if left.keys() - held else [])


def _is_interaction(covariates: Covariates, name: Any) -> bool:
    return isinstance(name, str) and ":" in name and name not in covariates.levels


def _contrast(record: Record, role: Role, changes: Sequence[Change]) -> Contrast:
    settings = []
    signs = []
    for sides in product((0, 1), repeat=len(changes)):
        own = (each.settings[side] for each, side in zip(changes, sides, strict=True))
        settings.append({name: value for setting in own for name, value in setting.items()})
        signs.append(math.prod(2 * side - 1 for side in sides))
    columns = record.predictors[role].slopes.columns
    covariates = record.specification.covariates
    designs = np.array([columns(with_values(covariates, each)) for each in settings])
    moved = np.tensordot(signs, designs, 1)
    names = ":".join(x.covariate for x in changes)
    moves = ", ".join([str(changes[0]), *(each.as_difference() for each in changes[1:])])
    is_still = (abs(moved) <= 1e-12 * abs(designs).max(0)).all()
    if is_still and not any(_moves(each, changes) for each in record.predictors[role].smooths):
        raise ValueError(
            f"The formula gives no effect to the change of {names!r} from {moves}. "
            "Name two different values, or add an interaction."
        )
    return Contrast(f"{names}: {moves}", moved.mean(0) * (not is_still), settings, signs)


def _moves(term: SmoothEffect, changes: Sequence[Change]) -> bool:
    columns = term.smooth.columns
    return all(each.covariate in columns and each.before != each.after for each in changes)
