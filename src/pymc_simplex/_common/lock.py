"""Calls from several threads take turns, except while they wait for a sampler or for workers.

pandas, xarray, ArviZ, Numba and PyTensor change the process's warning filters for a moment, and
then put back what they found. Two threads that overlap there can leave every warning switched off
for good, the verdict's among them. Python runs one thread at a time anyway, so turns cost little.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_turn = threading.Condition(threading.Lock())
_holder: int | None = None


def in_turn(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a way into the package: a public call, or a task on a worker."""

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        if _has_turn():
            return function(*arguments, **options)
        try:
            _take()
            return function(*arguments, **options)
        finally:
            _give_up()

    return call


@contextmanager
def while_waiting() -> Iterator[None]:
    """Let other threads run. The caller must not be inside ``warnings.catch_warnings``."""
    had_turn = _has_turn()
    _give_up()
    try:
        yield
    finally:
        if had_turn:
            _take()


def _has_turn() -> bool:
    return _holder == threading.get_ident()


def _take() -> None:
    global _holder
    with _turn:
        _turn.wait_for(lambda: _holder is None)
        _holder = threading.get_ident()


def _give_up() -> None:
    """It does nothing in a thread that was interrupted while it waited for its turn."""
    global _holder
    with _turn:
        if _has_turn():
            _holder = None
            _turn.notify_all()


def _reset_in_child() -> None:
    """A forked process has none of its parent's other threads."""
    global _turn, _holder
    _turn = threading.Condition(threading.Lock())
    if not _has_turn():
        _holder = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)
