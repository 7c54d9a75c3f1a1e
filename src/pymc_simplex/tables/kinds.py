"""Whether a table holds counts or proportions, where the user has named no model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_simplex._common.wording import first_cell
from pymc_simplex.tables.cells.counts import are_whole
from pymc_simplex.tables.prepare import Chosen


def could_be_counts(chosen: Chosen, arguments: Mapping[str, Any]) -> bool:
    """Whether the parts are whole numbers in one unit, but for any empty cells, and no argument
    treats them as measurements."""
    if any(arguments.get(name) is not None for name in ("zeros", "detection_limit")):
        return False
    choice = chosen.sides[0].choice
    blocks = (not x.below.any() and are_whole(x.values).all() for x in choice.blocks())
    return not choice.factors and all(blocks)


def first_empty_cell(chosen: Chosen) -> str | None:
    side = chosen.sides[0]
    for block in side.choice.blocks():
        if (is_empty := np.isnan(block.values)).any():
            return first_cell(is_empty, side.source.frame.index, block.names)[0]
    return None
