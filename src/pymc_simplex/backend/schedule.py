"""From a tape to the steps that a program runs: only those needed, and as few as possible."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_simplex.backend.tape import FIRST_INPUT, Step, Tape


@dataclass(frozen=True)
class Schedule:
    """The slots, each for one value, in a new order: inputs, constants, each step's results."""

    steps: list[Step]
    results: np.ndarray
    constants: np.ndarray
    n_slots: int

    @classmethod
    def of(cls, tape: Tape, results: np.ndarray) -> "Schedule":
        needed = np.zeros(tape.n_slots, bool)
        needed[results] = True
        steps = _merged(_pruned(tape.steps, needed), tape.n_slots)
        constants = np.flatnonzero(needed & tape.is_constant[: tape.n_slots])
        inputs = FIRST_INPUT + np.arange(tape.inputs.size)
        order = np.concatenate([inputs, constants, *(step.results for step in steps)])
        number = np.zeros(tape.n_slots, np.int32)
        number[order] = np.arange(len(order))
        steps = [Step(s.operation, number[s.operands], number[s.results]) for s in steps]
        return cls(steps, number[results], tape.constants[constants], len(order))


def _pruned(steps: list[Step], needed: np.ndarray) -> list[Step]:
    """The steps cut down to the results that are needed. ``needed`` gains their operands."""
    kept = []
    for step in reversed(steps):
        wanted = needed[step.results]
        if wanted.any():
            at = wanted if step.operation.transpose is None else slice(None)
            kept.append(Step(step.operation, step.operands[at], step.results[at]))
            needed[kept[-1].operands] = True
    return kept[::-1]


def _merged(steps: list[Step], n_slots: int) -> list[Step]:
    """Join the elementary steps that do the same and lie equally deep in the graph.

    Most steps of a prior have one result or a few, and cost more to call than to compute.
    """
    depths = np.zeros(n_slots, np.int32)
    groups: dict[tuple[int, Any], list[Step]] = defaultdict(list)
    for place, step in enumerate(steps):
        depths[step.results] = depth = depths[step.operands].max() + 1
        kind = place if step.cost else (step.operation.key, step.operands.shape[1])
        groups[int(depth), kind].append(step)
    return [
        Step(
            group[0].operation,
            np.concatenate([step.operands for step in group]),
            np.concatenate([step.results for step in group]),
        )
        for _, group in sorted(groups.items(), key=lambda item: item[0][0])
    ]
