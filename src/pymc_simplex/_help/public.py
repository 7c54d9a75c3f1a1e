"""The decorator of every public call that does work."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from pymc_simplex._common.cores import limited_to
from pymc_simplex._common.lock import in_turn
from pymc_simplex._help.docstrings import documented

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def public(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The call takes turns with other threads, keeps to its ``cores``, and has its whole help.

    Where ``cores`` is not given, it is that of the fit which the call is about.
    """

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        cores: Any = options.get("cores")
        if cores is None and arguments:
            cores = getattr(arguments[0], "_cores", None)
        with limited_to(cores):
            return function(*arguments, **options)

    return documented(in_turn(call))
