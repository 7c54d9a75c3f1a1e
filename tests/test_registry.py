import pickle

import pytest

import pymc_simplex as pms
from pymc_simplex.models.registry import NAMES, builder_named


def test_a_builder_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(pms.models.fd)) is pms.models.fd


def test_a_model_that_takes_no_gaps_names_all_that_do():
    rows = [[0.2, 0.3, 0.5], [0.1, None, 0.6], [0.3, 0.4, 0.3]]
    with pytest.raises(pms.DataError) as error:
        pms.models.hybrid(rows)
    named = set(str(error.value).replace(",", " ").split()) & set(NAMES)
    assert named == {name for name in NAMES if builder_named(name).takes_gaps}
