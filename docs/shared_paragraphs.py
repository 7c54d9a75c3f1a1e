"""A Griffe extension. A public call's docstring is completed on import, which the source hides."""

import pkgutil
from typing import Any

import griffe


class WholeDocstrings(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring and any(str(each.value) == "public" for each in func.decorators):
            func.docstring.value = pkgutil.resolve_name(func.path).__doc__
