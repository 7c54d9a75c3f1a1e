"""What the tests of tables share: preparing one, and following a message's advice."""

import ast
import re

import pytest

from pymc_simplex import DataError
from pymc_simplex.tables.prepare import prepare


def shares(data, **options):
    return prepare(data, "proportions", takes_gaps=True, **options)


def counts(data, **options):
    return prepare(data, "counts", **options)


def refusal(call, data, **options):
    with pytest.raises(DataError) as error:
        call(data, **options)
    message = str(error.value)
    assert len(message) < 2000, "A message must fit on a screen."
    return message


def suggested(message, argument):
    """The last value that a message offers for an argument, as Python reads it when pasted."""
    values = re.findall(rf"\b{argument}=(\['.*?'\](?=[,.] |\.$)|'[^']*'|\d+|True)", message)
    return {argument: ast.literal_eval(values[-1])}


def said(table, words):
    return any(words in note for note in table.notes)


def remedies(call, data, **options):
    """The complete sets of arguments that a refusal offers."""
    with pytest.raises(DataError) as error:
        call(data, **options)
    return error.value.remedies
