"""No choice of parts moves what was measured by more than the limits that somebody stated."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from table_checks import said, shares

from pymc_simplex import DataError
from pymc_simplex.tables.table import Cell

STATED = 0.25
# The refusals that a valid choice may meet, each for a table that the model cannot take.
REFUSALS = "No row has a measured|Every part is zero|exceed the row's total|leaves no room"


@pytest.mark.parametrize("zeros", ["replace", "censored"])
def test_pooled_zeros_add_nothing_to_the_rest(zeros):
    values = np.column_stack([np.tile([40, 35, 15], (8, 1)), 10 * np.eye(8)])
    table = shares(values, largest=3, zeros=zeros)
    assert_allclose(table.values, np.tile([0.4, 0.35, 0.15, 0.1], (8, 1)))
    assert said(table, "no stated limit, which add nothing")


def test_a_rest_with_nothing_measured_has_one_guess_and_not_one_for_each_column():
    table = shares(
        [[50, 2, 0, 0], [50, 0, 3, 4], [50, 0, 0, 0]], parts=[0], rest=True, zeros="censored"
    )
    assert_allclose(table.limits[:, 1] * table.scale, [0, 0, 2])


@st.composite
def cases(draw):
    """A table, a call, each cell's measured value and stated limit, and each column's taxon."""
    shape = draw(st.integers(2, 6)), draw(st.integers(4, 9))
    cells = st.sampled_from([0.0, 0.0, -1.0, -2.0]) | st.floats(1, 500).map(lambda x: round(x, 2))
    raw = draw(arrays(float, shape, elements=cells, fill=st.nothing()))
    raw[:, :2] = np.abs(raw[:, :2]) + 100
    genera = ["A", "B", *(draw(st.sampled_from(["A", "C", "D", ""])) for _ in range(shape[1] - 2))]
    names = [f"f__F;g__{genus};s__S{j}" for j, genus in enumerate(genera)]
    frame = pd.DataFrame(raw, columns=names).astype(object)
    frame = frame.mask(raw == -1, f"<{STATED}").mask(raw == -2, "bdl")

    options = {"zeros": draw(st.sampled_from(["censored", "replace", "absent"]))}
    taxa = names
    if draw(st.booleans()):
        options["rank"], taxa = "genus", [genus or "unassigned" for genus in genera]
    distinct = list(dict.fromkeys(taxa))
    if "unassigned" in distinct and not raw[:, np.array(genera) == ""].any():
        distinct.remove("unassigned")  # With nothing in it, there is no such part to name.
    if draw(st.booleans()):
        order = draw(st.permutations(distinct))
        n_named = draw(st.integers(2, len(order)))
        options["parts"], others = order[:n_named], order[n_named:]
        options["rest"] = draw(st.sampled_from([False, True, others[:2]])) if others else False
    options["largest"] = draw(st.none() | st.integers(1, 4))
    stated = np.where(raw == -1, STATED, 0)
    if draw(st.booleans()):
        options["detection_limit"] = STATED
        stated[(raw == -2) | ((raw == 0) & (options["zeros"] != "absent"))] = STATED
    return frame, options, raw.clip(0), stated, np.array(taxa)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(cases())
def test_measured_shares_move_by_no_more_than_the_stated_limits(case):
    frame, options, measured, stated, taxa = case
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            table = shares(frame, **options)
        except DataError as error:
            if not re.search(REFUSALS, str(error)):
                raise
            assume(False)
    rest = options.get("rest", True)
    used = np.isin(taxa, taxa if rest is True else [*options["parts"], *(rest or [])])
    members = np.array([taxa == part for part in table.parts])
    if "rest" in table.parts:
        members[-1] = used & ~members.any(0)
    expected = measured @ members.T
    assert_allclose(expected.sum(1), measured[:, used].sum(1))
    totals = expected.sum(1)
    allowed = np.divide(stated[:, used].sum(1), totals, out=np.ones(len(totals)), where=totals > 0)

    # Only a replacement may use a guess, and then the notice must own to its mass.
    reported = re.search(r"added a mass of (\S+)% .* and (\S+)% at most", " ".join(table.notes))
    guessed = float(reported[2]) / 100 if reported else 0
    assert not reported or (options["zeros"] == "replace" and "detection_limit" not in options)
    truth = expected / np.maximum(totals, 1e-300)[:, None]
    moved = np.abs(table.values - truth).max(1)
    assert (moved <= allowed + guessed * 1.005 + 1e-12).all()  # The notice has three digits.
    assert (table.cells[expected > 0] == Cell.MEASURED).all()
    if reported and not stated.any():
        added = (table.values * (expected == 0)).sum(1)
        assert_allclose(
            [float(x) / 100 for x in reported.groups()], [added.mean(), added.max()], rtol=0.005
        )
