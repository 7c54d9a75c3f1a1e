"""An MkDocs hook that lists the public names on the API page, so that none can be left out."""

import inspect
from types import ModuleType
from typing import Any

import pymc_simplex as pms


def on_page_markdown(markdown: str, **_: Any) -> str:
    if "<!-- reference -->" not in markdown:
        return markdown
    sections = [_documented(module) for module in (pms, pms.geometry, pms.plots, pms.datasets)]
    return markdown.replace("<!-- reference -->", "\n\n".join([*sections, _builders()]))


def _documented(module: ModuleType) -> str:
    things = (getattr(module, name) for name in module.__all__)
    paths = {f"{t.__module__}.{t.__name__}" for t in things if not isinstance(t, ModuleType)}
    entries = (f"::: {path}" for path in sorted(paths, key=lambda p: p.rpartition(".")[2].lower()))
    return "\n\n".join([f"## {module.__name__}", *entries])


def _builders() -> str:
    """They are made at run time, where a reader of source cannot see them."""
    entries = ["## pymc_simplex.models"]
    for name in pms.models.__all__:
        builder = getattr(pms.models, name)
        arguments = ", ".join(inspect.signature(builder).parameters).replace("data,", "data, *,")
        description = builder.__doc__.rpartition("\nParameters\n")[0]
        entries += [f"### {name}", f"`{name}({arguments})`", f"```text\n{description}\n```"]
    return "\n\n".join(entries)
