"""Messages for Python users, rewritten so that their suggestions can be pasted into a shell."""

import ast
import csv
import io
import re
import shlex
from typing import Any

from pymc_simplex.cli.arguments import LONG, MODEL, QUESTION, READING, SAMPLING, TABLE

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"\[(?:{_TEXT}|[\d., ])*\]|{_TEXT}|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|True"
_NAMES = "|".join(
    (*READING, *LONG, *TABLE, *MODEL, *SAMPLING, *QUESTION, "kind", "models", "method")
)
_ARGUMENT = re.compile(rf"(?<![\w'\"(-])({_NAMES})=(?:({_VALUE})|k\b)?")
_TABULATE = re.compile(rf"pms\.tabulate\((?:data|{_TEXT}), ((?:\w+=(?:{_VALUE})(?:, )?)+)\)")
_PRIORS = re.compile(r'priors=("weak"|\{".*\}$)', re.MULTILINE)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def with_flags(message: str) -> str:
    """The message, with a flag for each argument: ``parts=['a', 'b']`` is ``--parts 'a,b'``."""

    def flags_of_call(call: re.Match[str]) -> str:
        return " ".join(map(_as_flag, _ARGUMENT.finditer(call[1])))

    message = message.replace(" (These are arguments of read_table.)", "")
    # A prior's own arguments, such as beta=, are no flags, so the priors are set aside.
    pieces = _PRIORS.split(_TABULATE.sub(flags_of_call, message))
    pieces[::2] = [_ARGUMENT.sub(_as_flag, text) for text in pieces[::2]]
    pieces[1::2] = map(_as_priors, pieces[1::2])
    return "".join(pieces)


def _as_priors(code: str) -> str:
    value = ast.parse(code, mode="eval").body
    if not isinstance(value, ast.Dict):
        return "--prior weak"
    flags = []
    for key, each in zip(value.keys, value.values, strict=True):
        assert isinstance(key, ast.Constant)
        prior = "weak" if isinstance(each, ast.Constant) else ast.unparse(each).replace("pz.", "")
        flags.append("--prior " + _word(prior if key.value == "*" else f"{key.value!s}={prior}"))
    return " ".join(flags)


def _word(text: str) -> str:
    """One word for the shell. Quotation marks also set its commas off from the sentence's."""
    word = shlex.quote(text)
    return f"'{word}'" if word == text and ("," in text or text.endswith(".")) else word


def _comma_list(names: list[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()


def _as_flag(argument: re.Match[str]) -> str:
    name, text = argument.groups()
    if text in (None, "True", "[...]"):
        return flag(name)
    try:
        value = ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return argument[0]
    if isinstance(value, list) or name == "sample":
        word = _word(_comma_list(value if isinstance(value, list) else [value]))
    else:
        word = _word(str(value))
    # A value that begins with a dash would be taken for a flag.
    return flag(name) + ("=" if word.lstrip("'").startswith("-") else " ") + word
