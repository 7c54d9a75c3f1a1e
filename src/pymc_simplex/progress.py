"""The progress of long work: a bar in a terminal or notebook, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

SECONDS_BETWEEN_LINES = 20.0


@dataclass
class Stage:
    """A piece of work of ``total`` steps, or of an unknown length.

    ``counter`` tells the steps done, for work that cannot call ``update``. ``is_drawn`` says that a
    bar shows them, so that no line need.
    """

    description: str
    total: int | None = None
    initial: int = 0
    counter: Callable[[], int] | None = None
    is_drawn: bool = False
    bar: Any = None
    steps: int = 0
    started: float = field(default_factory=time.monotonic)

    def update(self, count: int = 1) -> None:
        self.steps += count
        if self.bar is not None:
            self.bar.update(count)

    def __str__(self) -> str:
        if self.total is None:
            return self.description
        steps = self.counter() if self.counter else self.steps
        done = min(self.initial + steps, self.total)
        text = f"{self.description}, {done:,} of {self.total:,}"
        if not steps:
            return text
        left = (time.monotonic() - self.started) / steps * (self.total - done)
        return f"{text}, about {_duration(left)} left"


class _Current(threading.local):
    """The stages that this thread is in, from the outermost one that is shown."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []


_current = _Current()


@contextmanager
def progress(total: int | None, description: str, shown: bool, initial: int = 0) -> Iterator[Stage]:
    """A stage whose bar appears only once the work has taken a second."""
    stage = Stage(description, total, initial)
    with ExitStack() as stack:
        if shown and total is not None and can_draw():
            from tqdm import tqdm

            bar = tqdm(total=total, initial=initial, desc=description, delay=1.0, leave=False)
            stage.bar = stack.enter_context(bar)
            stage.is_drawn = True
        yield stack.enter_context(reported(stage, shown))


@contextmanager
def reported(stage: Stage, shown: bool = False) -> Iterator[Stage]:
    """Write a line on the innermost stage now and then, if this one or an outer one is shown."""
    stages = _current.stages
    if not (shown or stages):
        yield stage
        return
    finished = threading.Event()
    if not stages:
        threading.Thread(target=_write_lines, args=(stages, finished), daemon=True).start()
    stages.append(stage)
    try:
        yield stage
    finally:
        finished.set()
        stages.pop()


def can_draw() -> bool:
    """Whether the output goes to a terminal or a notebook, where a bar can be redrawn."""
    in_notebook = "ipykernel" in type(sys.stderr).__module__ or "marimo" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _write_lines(stages: list[Stage], finished: threading.Event) -> None:
    started = time.monotonic()
    while not finished.wait(SECONDS_BETWEEN_LINES):
        now = list(stages)
        if now and not any(stage.is_drawn for stage in now):
            counted = [stage for stage in now[:-1] if stage.total is not None]
            text = "; ".join(map(str, [*counted, now[-1]]))
            elapsed = _duration(time.monotonic() - started)
            print(f"pymc-simplex, after {elapsed}: {text}.", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
