"""One progress bar for all long work."""

from typing import Any


def progress(total: int, description: str, shown: bool, initial: int = 0) -> Any:
    """A tqdm bar that appears only once the work has taken a second."""
    from tqdm import tqdm

    hidden: dict[str, Any] = {} if shown else {"disable": True}  # Else TQDM_DISABLE decides.
    return tqdm(total=total, initial=initial, desc=description, delay=1.0, leave=False, **hidden)
