"""The public names and signatures are a promise: a line of the list may gain, but never lose.

After adding to the interface, rewrite the list with ``python tests/test_public_interface.py``.
"""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path
from types import ModuleType

import pymc_simplex as pms

PINNED = Path(__file__).with_name("public_interface.txt")

# These defaults showed a number, though passing that number was not the same as leaving it out.
# Both calls still do what they did.
NOW_NONE = {"pms.fit": "mode=0", "pms.sample": "mode=0", "pms.mle": "starts=400"}


def signature_of(function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def lines_of(name, thing):
    if isinstance(thing, ModuleType):
        for member in sorted(thing.__all__):
            yield from lines_of(f"{name}.{member}", getattr(thing, member))
    elif hasattr(thing, "rv_type"):
        yield f"{name}.dist{signature_of(thing.dist)}"
    elif inspect.isclass(thing):
        yield name
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        members = vars(thing) | dict.fromkeys(field.name for field in fields)
        for member, value in sorted(members.items()):
            if not member.startswith("_"):
                plain = value is None or isinstance(value, property | cached_property)
                yield f"{name}.{member}{'' if plain else signature_of(getattr(thing, member))}"
    else:
        yield name + signature_of(thing)


def unpinned():
    pinned = PINNED.read_text().splitlines()
    return [line for line in lines_of("pms", pms) if line not in pinned]


def arguments_of(line):
    """The positional arguments in order, and the set of the others, each with its default."""
    listed = line.partition("(")[2].removesuffix(")")
    if "*, " not in listed:
        listed = listed.replace("**", "*, **")
    positional, _, named = listed.partition("*, ")
    return positional.removesuffix(", "), set(named.split(", ")) - {""}


def test_the_whole_interface_is_pinned():
    assert unpinned() == []


def test_every_pinned_call_still_works():
    """A line is never removed. A signature that gains an argument gets a further line."""
    today = {line.partition("(")[0]: arguments_of(line) for line in lines_of("pms", pms)}
    for line in PINNED.read_text().splitlines():
        (positional, named), (now, named_now) = arguments_of(line), today[line.partition("(")[0]]
        if (shown := NOW_NONE.get(line.partition("(")[0])) in named:
            named = named - {shown} | {shown.partition("=")[0] + "=None"}
        added = now.removeprefix(positional).split(", ")
        assert now.startswith(positional), line
        assert all("=" in each or each.startswith("**") for each in added if each), line
        assert named <= named_now, line


def test_a_fit_keeps_its_plain_attributes():
    fit = pms.load(next(PINNED.parent.glob("fitting/saved/*.nc")))
    public = {name for name in vars(fit) if not name.startswith("_")}
    released = {"name", "parts", "random_seed", "notes", "versions", "cluster_scores"}
    assert public == released | {"method"}


def test_every_public_name_is_documented():
    for module in (pms, pms.geometry, pms.models, pms.plots, pms.datasets):
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


if __name__ == "__main__":
    PINNED.write_text(PINNED.read_text() + "".join(f"{line}\n" for line in unpinned()))
