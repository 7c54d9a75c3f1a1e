"""Messages that hold their remedies as data, which Python and the command line each spell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

# Their values are words of ours, which the manual writes in double quotation marks.
_WITH_FIXED_WORDS = frozenset(
    (
        *("zeros", "kind", "method", "of", "join", "negative", "priors", "clusters", "model"),
        *("formula", "precision", "weights", "presence"),
    )
)


@dataclass(frozen=True)
class Remedy:
    """Arguments to pass together. The value ``...`` or ``[...]`` is left to the user.

    ``call`` is a function's name and its first argument, if they are not for the call at hand.
    """

    arguments: Mapping[str, Any]
    call: tuple[str, str] | None = None

    def __str__(self) -> str:
        text = ", ".join(f"{name}={_in_python(name, x)}" for name, x in self.arguments.items())
        return (
            text
            if self.call is None
            else f"{self.call[0]}({', '.join(filter(None, (self.call[1], text)))})"
        )

    @property
    def is_complete(self) -> bool:
        return bool(self.arguments) and not any(map(is_open, self.arguments.values()))


class Code(str):
    """A value that is written as it stands, such as a prior."""

    def __repr__(self) -> str:
        return str(self)


class Message(str):
    """Text for a Python user. Adding text to it keeps its ``pieces``; formatting does not."""

    pieces: tuple[str | Remedy, ...]

    def __new__(cls, *pieces: str | Remedy) -> "Message":
        message = super().__new__(cls, "".join(map(str, pieces)))
        message.pieces = tuple(each for piece in pieces for each in pieces_of(piece))
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.pieces


def argument(**arguments: Any) -> Message:
    """These arguments, as a piece of a message."""
    return Message(Remedy(arguments))


def joined(separator: str, texts: Sequence[str]) -> Message:
    return Message(*[each for text in texts for each in (separator, text)][1:])


def pieces_of(text: str | Remedy) -> tuple[str | Remedy, ...]:
    return text.pieces if isinstance(text, Message) else (text,)


def message_of(error: BaseException) -> str:
    """An error's or a warning's text, with its remedies if it has any."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def spelt(text: str, spell: Callable[[Remedy], str]) -> str:
    return "".join(x if isinstance(x, str) else spell(x) for x in pieces_of(text))


def is_open(value: Any) -> bool:
    return value is ... or (isinstance(value, list) and len(value) == 1 and value[0] is ...)


def _in_python(name: str, value: Any) -> str:
    if is_open(value):
        return "" if value is ... else "[...]"
    if isinstance(value, dict):
        pairs = (f'"{key}": {_in_python(name, each)}' for key, each in value.items())
        return "{" + ", ".join(pairs) + "}"
    is_our_word = name in _WITH_FIXED_WORDS or (name, value) == ("reference", "total")
    is_plain = type(value) is str and not set(value) & set('"\\')
    return f'"{value}"' if is_our_word and is_plain else repr(value)
