import pickle

import pytest

import pymc_simplex as pms
from pymc_simplex.modelling.family import refusal
from pymc_simplex.models.lookup import family_of
from pymc_simplex.registry import NAMES


def test_a_builder_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(pms.models.fd)) is pms.models.fd


def test_a_model_that_takes_no_gaps_names_all_that_do():
    rows = [[0.2, 0.3, 0.5], [0.1, None, 0.6], [0.3, 0.4, 0.3]]
    with pytest.raises(pms.DataError) as error:
        pms.models.hybrid(rows)
    named = set(str(error.value).replace(",", " ").split()) & set(NAMES)
    assert named == {name for name in NAMES if not refusal(family_of(name), "gaps")}
