"""What ``help()`` and an editor show: whole signatures, and docstrings in numpydoc's form."""

import inspect
import runpy
import warnings
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import pymc_simplex as pms

with warnings.catch_warnings(action="ignore"):
    from numpydoc.docscrape import get_doc_object
    from numpydoc.validate import Validator, validate

# Ours start on the line of their quotation marks, often with a noun, and need no "See Also" or
# second paragraph.
OF_STYLE = {"GL01", "GL02", "SS05", "SA01", "ES01"}


def public_things():
    for module in (pms, pms.geometry, pms.models, pms.plots, pms.datasets):
        for name in module.__all__:
            thing = getattr(module, name)
            if not inspect.ismodule(thing):
                yield f"{module.__name__}.{name}", thing
            if inspect.isclass(thing) and not hasattr(thing, "rv_type"):
                for member, value in vars(thing).items():
                    if inspect.isfunction(value) and not member.startswith("_"):
                        yield f"{module.__name__}.{name}.{member}", value


class AsShown(Validator):
    """It reads the signature that ``help()`` shows, and not that of the function inside."""

    def __init__(self, obj_name):
        super().__init__(get_doc_object(obj_name))

    @property
    def signature_parameters(self):
        thing = self.obj
        if hasattr(thing, "rv_type"):
            return tuple(inspect.signature(thing.dist).parameters)[:-1]
        if inspect.isclass(thing) and thing is not pms.Family:
            return ()  # The library makes these.
        shown = inspect.signature(thing).parameters.values()
        names = (f"**{x.name}" if x.kind is x.VAR_KEYWORD else x.name for x in shown)
        return tuple(name for name in names if name != "self" and not name.startswith("_"))


def problems_of(thing):
    found = validate(thing, AsShown)["errors"]
    return [f"{code}: {message}" for code, message in found if code not in OF_STYLE]


def test_every_public_docstring_is_valid():
    problems = {name: found for name, thing in public_things() if (found := problems_of(thing))}
    assert problems == {}


def test_the_validation_sees_what_is_missing():
    def undocumented(rows):
        """Count them."""
        return len(rows)

    assert {each[:4] for each in problems_of(undocumented)} == {"PR01", "RT01", "EX01"}


def test_every_parameter_has_a_type_in_its_signature():
    vague = [
        f"{name}({each.name})"
        for name, thing in public_things()
        if not inspect.isclass(thing)
        for each in inspect.signature(thing).parameters.values()
        if each.kind is not each.VAR_KEYWORD and each.name != "self"
        if each.annotation in (each.empty, "Any", "Any | None")
    ]
    assert vague == []


@pytest.mark.parametrize("call", [pms.fit, pms.mle, pms.prior_predictive])
def test_a_call_shows_every_option_of_every_model(call):
    shown = inspect.signature(call).parameters
    for name in pms.models.__all__:
        for option in inspect.signature(getattr(pms.models, name)).parameters.values():
            if option.name != "priors":
                assert shown[option.name].default == option.default


def test_a_shown_default_may_be_given_to_any_model():
    rows = np.random.default_rng(0).dirichlet([4, 6, 10], 30)
    defaults = {x.name: x.default for x in inspect.signature(pms.mle).parameters.values()}
    defaults = {name: value for name, value in defaults.items() if name not in ("data", "options")}
    found = pms.mle(rows, **defaults | {"model": "dirichlet"})
    assert found.loglik == pytest.approx(pms.mle(rows, "dirichlet").loglik)
    with pytest.raises(TypeError, match="takes no argument 'concave'"):
        pms.mle(rows, "dirichlet", concave=False)


def test_editors_see_the_builders_own_options():
    stub = runpy.run_path(str(Path(pms.models.__file__).with_suffix(".pyi")))
    for name in pms.models.__all__:
        (options,) = get_args(stub[name].__annotations__["options"])
        real = inspect.signature(getattr(pms.models, name)).parameters
        assert {"data", *options.__annotations__} == set(real), name
