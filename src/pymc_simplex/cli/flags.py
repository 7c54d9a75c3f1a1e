"""Remedies as flags that can be pasted into a shell."""

import csv
import io
import shlex
from typing import Any

from pymc_simplex._common.remedies import Remedy, is_open, spelt

_EVERY_PRIOR = "*"


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def with_flags(message: str) -> str:
    """The message, with flags for its remedies: ``parts=['a', 'b']`` is ``--parts 'a,b'``."""
    return spelt(message, as_flags)


def as_flags(remedy: Remedy) -> str:
    """Every command takes the arguments of ``tabulate`` and ``read_table`` as well."""
    flags = [_as_flag(name, value) for name, value in remedy.arguments.items()]
    if remedy.call is not None and remedy.call[0] == "pms.inspect":
        flags.insert(0, "pymc-simplex inspect")
    return " ".join(flags)


def _as_flag(name: str, value: Any) -> str:
    if name == "priors":
        return _as_priors(value)
    if value is False:
        return flag(f"no_{name}")
    if value is True or is_open(value):
        return flag(name)
    if isinstance(value, list) or name == "sample":
        word = _word(_comma_list(value if isinstance(value, list) else [value]))
    else:
        word = _word(str(value))
    # A value that begins with a dash would be taken for a flag.
    return flag(name) + ("=" if word.lstrip("'").startswith("-") else " ") + word


def _as_priors(priors: Any) -> str:
    if not isinstance(priors, dict):
        return "--prior" if is_open(priors) else f"--prior {priors}"
    texts = {name: str(prior).replace("pz.", "") for name, prior in priors.items()}
    words = (text if name == _EVERY_PRIOR else f"{name}={text}" for name, text in texts.items())
    return " ".join(f"--prior {_word(word)}" for word in words)


def _word(text: str) -> str:
    """One word for the shell. Quotation marks also set its commas off from the sentence's."""
    word = shlex.quote(text)
    return f"'{word}'" if word == text and ("," in text or text.endswith(".")) else word


def _comma_list(names: list[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()
