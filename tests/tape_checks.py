"""Functions of the tape's own arrays, as programs."""

from pymc_simplex.backend.program import Program
from pymc_simplex.backend.tape import Tape


def traced(function, dim):
    tape = Tape(dim)
    return Program(tape, function(tape.inputs))
