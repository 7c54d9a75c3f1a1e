"""One progress bar for all long work."""

from contextlib import nullcontext
from typing import Any


def progress(total: int, description: str, shown: bool, initial: int = 0) -> Any:
    """A tqdm bar that appears only once the work has taken a second."""
    if not shown:
        return nullcontext(_Hidden())
    from tqdm import tqdm

    return tqdm(total=total, initial=initial, desc=description, delay=1.0, leave=False)


class _Hidden:
    def update(self, count: int = 1) -> None:
        """Nothing to draw, and so no need to import tqdm."""
