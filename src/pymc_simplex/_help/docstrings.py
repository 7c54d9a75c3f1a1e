"""Complete a public call's signature and docstring with what it shares with others."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from inspect import Parameter, Signature
from typing import Any, TypeVar, Unpack, get_args, get_origin

from pymc_simplex._help.options import DEFAULTS
from pymc_simplex._help.parameters import SHARED

_Function = TypeVar("_Function", bound=Callable[..., Any])

_HEADING = "Parameters\n----------\n"
_SECTION = re.compile(r"\n\n(?=[A-Z][A-Za-z ]+\n-{3,}\n)")
_ENTRY = re.compile(r"\n(?=\S)")
_MODULES = re.compile(r"\b(?:[a-z_]\w*\.)+(?=\w)")


class _AsFitted:
    """What a method of a fit shows as the default of an option that the fit remembers."""

    def __repr__(self) -> str:
        return "<as fitted>"


def documented(function: _Function) -> _Function:
    """Name each option of ``**options: Unpack[...]`` in the signature, and add to the docstring
    the shared paragraph of each parameter that it does not describe itself."""
    signature = _with_short_types(_with_options(inspect.signature(function)))
    function.__signature__ = signature  # type: ignore[attr-defined]
    if function.__doc__:
        function.__doc__ = _with_shared(inspect.cleandoc(function.__doc__), signature)
    return function


def as_parameters(options: type) -> list[Parameter]:
    """Those of one of the classes in ``options``."""
    return [
        Parameter(name, Parameter.KEYWORD_ONLY, default=DEFAULTS.get(name), annotation=kind)
        for name, kind in options.__annotations__.items()
    ]


def _with_options(signature: Signature) -> Signature:
    parameters = list(signature.parameters.values())
    if not parameters or get_origin(parameters[-1].annotation) is not Unpack:
        return signature
    *named, others = parameters
    (options,) = get_args(others.annotation)
    added = as_parameters(options)
    if "self" in signature.parameters:
        added = [each.replace(default=_AsFitted()) for each in added]
    positional = [each for each in named if each.kind is not each.KEYWORD_ONLY]
    keywords = named[len(positional) :]
    return signature.replace(
        parameters=[*positional, *added, *keywords, others.replace(annotation=others.empty)]
    )


def _with_short_types(signature: Signature) -> Signature:
    """``DataFrame`` reads better than ``pandas.core.frame.DataFrame``."""

    def short(annotation: object) -> object:
        if annotation is Signature.empty or isinstance(annotation, str):
            return annotation
        return _MODULES.sub("", inspect.formatannotation(annotation))

    return signature.replace(
        parameters=[
            x.replace(annotation=short(x.annotation)) for x in signature.parameters.values()
        ],
        return_annotation=short(signature.return_annotation),
    )


def _with_shared(docstring: str, signature: Signature) -> str:
    summary, *sections = _SECTION.split(docstring)
    own: dict[str, str] = {}
    if sections and sections[0].startswith(_HEADING):
        own = _entries(sections.pop(0).removeprefix(_HEADING))
    entries = _shared_entries() | own
    names = [
        f"**{name}" if each.kind is each.VAR_KEYWORD else name
        for name, each in signature.parameters.items()
    ]
    # An entry for a name that the signature lacks stays, for the docstrings' test to find.
    chosen = dict.fromkeys(entries[name] for name in [*names, *own] if name in entries)
    parameters = [_HEADING + "\n".join(chosen)] if chosen else []
    return "\n\n".join([summary, *parameters, *sections])


def _entries(section: str) -> dict[str, str]:
    """By the parameter's name. One entry may describe several, as in ``x, y : array``."""
    return {
        name: entry
        for entry in _ENTRY.split(section.strip())
        for name in entry.partition("\n")[0].partition(" : ")[0].split(", ")
    }


@cache
def _shared_entries() -> dict[str, str]:
    return _entries(SHARED)
