"""Writing a file whole or not at all."""

import os
import tempfile
from pathlib import Path


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """An existing file is replaced only once the new one is on the disk."""
    try:
        # In a folder of its own the draft gets the usual permissions, unlike a temporary file.
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
            draft = Path(folder) / "draft"
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise _explained(error, path) from None


def check_writable(folder: Path) -> None:
    """Raise now what writing into this folder would raise after the work."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"0")
    except OSError as error:
        raise _explained(error, folder) from None


def _explained(error: OSError, path: Path) -> OSError:
    return OSError(
        error.errno,
        f"Cannot write to {str(path)!r}: {error.strerror or error}. Nothing there was changed. "
        "Choose a place that you may write to, and that has room.",
    )
