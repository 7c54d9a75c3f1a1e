"""One progress bar for all long work."""

from typing import Any


def progress(total: int, description: str, shown: bool, initial: int = 0) -> Any:
    """A tqdm bar that appears only once the work has taken a second."""
    from tqdm import tqdm

    return tqdm(
        total=total, initial=initial, desc=description, disable=not shown, delay=1.0, leave=False
    )
