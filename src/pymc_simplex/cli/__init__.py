"""The command ``pymc-simplex``: a thin front for the library's main calls."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from pymc_simplex._common.remedies import message_of
from pymc_simplex.cli.arguments import parser
from pymc_simplex.cli.flags import with_flags

UNTRUSTED, FAILED, INTERRUPTED = 3, 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    given = parser().parse_args(arguments)
    given.words = list(sys.argv[1:] if arguments is None else arguments)
    os.environ.setdefault("MPLBACKEND", "Agg")
    # Imported only now, so that --help answers at once, and a command that fits nothing soon.
    module = "table_commands" if given.command in ("inspect", "tabulate") else "commands"
    commands = import_module(f"{__name__}.{module}")

    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return 0 if getattr(commands, given.command)(given) else UNTRUSTED
        except KeyboardInterrupt:
            print("pymc-simplex: interrupted", file=sys.stderr)
            return INTERRUPTED
        except (ValueError, TypeError, OSError, RuntimeError, MemoryError) as error:
            print(f"pymc-simplex: error: {with_flags(message_of(error))}", file=sys.stderr)
            return FAILED


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "note" if category.__name__ == "DataNotice" else "warning"
    print(f"{kind}: {with_flags(message_of(message))}", file=sys.stderr)
