"""Run many independent tasks on any executor, and keep each result as it arrives."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from typing import Any

import numpy as np

from pymc_simplex._common.cores import THREADS_VARIABLE, n_cores
from pymc_simplex._common.lock import in_turn, while_waiting
from pymc_simplex.progress import progress
from pymc_simplex.studies.checkpoint import Checkpoint

Outcome = dict[str, Any]
"""A task's values under ``result``, or what went wrong under ``error``."""

_ONE_THREAD = dict.fromkeys((THREADS_VARIABLE, "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def run_tasks(
    function: Callable[..., Any],
    tasks: Mapping[str, tuple[Any, ...]],
    executor: Any,
    description: str,
    progressbar: bool,
    checkpoint: Checkpoint | None = None,
    as_json: bool = True,
) -> dict[str, Outcome]:
    """Each task's outcome, in the order of ``tasks``. A task that raises has an ``error``.

    ``as_json`` makes a result the same whether it comes from a worker or from a checkpoint.
    """
    done = {k: v for k, v in (checkpoint.outcomes if checkpoint else {}).items() if k in tasks}
    lost: dict[str, Outcome] = {}

    def attempt(keys: list[str]) -> None:
        pool = _resolved(executor)
        futures = {}
        try:
            for key in keys:
                futures[pool.submit(_guarded, function, tasks[key], as_json)] = key
            for future in _as_completed(futures):
                key = futures[future]
                try:
                    done[key] = future.result()
                except Exception as error:  # The worker died, or the task could not be sent.
                    lost[key] = {"error": f"{type(error).__name__}: {error}"}
                    continue
                if checkpoint:
                    checkpoint.add(key, done[key])
                bar.update()
        except BrokenExecutor as error:
            if executor is not None:
                raise RuntimeError(
                    f"The executor broke after {len(done)} of {len(tasks)} tasks. Run again with a "
                    "new one; with checkpoint=, finished work is kept."
                ) from error
        except BaseException:
            if executor is None:  # Its workers hold tasks that can no longer be cancelled.
                pool.shutdown(kill_workers=True)  # type: ignore[call-arg]
            raise
        finally:
            for future in futures:
                future.cancel()

    with progress(len(tasks), description, progressbar, len(done)) as bar:
        for _ in range(2):
            if waiting := [key for key in tasks if key not in done]:
                attempt(waiting)
        # One at a time, so that a task which kills its worker takes no other with it.
        for key in [key for key in tasks if key not in done]:
            attempt([key])
    return {key: done.get(key) or lost[key] for key in tasks}


def _as_completed(futures: Iterable[Future[Outcome]]) -> Iterator[Future[Outcome]]:
    """The tasks may run in threads of this process, which then need their turns."""
    finished = as_completed(futures)
    while True:
        with while_waiting():
            future = next(finished, None)
        if future is None:
            return
        yield future


def results_of(outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
    """For work that is of no use unless every task succeeded."""
    for key, outcome in outcomes.items():
        if "error" in outcome:
            raise RuntimeError(f"The refit for {key} failed. {outcome['error']}")
    return {key: outcome["result"] for key, outcome in outcomes.items()}


@in_turn
def _guarded(function: Callable[..., Any], arguments: tuple[Any, ...], as_json: bool) -> Outcome:
    try:
        result = function(*arguments)
        if as_json:
            result = json.loads(json.dumps(result, default=lambda array: array.tolist()))
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    return {"result": result}


def _resolved(executor: Any) -> Executor:
    if executor is None:
        import loky

        # Unlike the standard pool, it needs no __main__ guard and takes a notebook's functions.
        inherited = {k: v for k, v in os.environ.items() if k.startswith("PYMC_SIMPLEX_")}
        return loky.get_reusable_executor(n_cores(), timeout=60, env=inherited | _ONE_THREAD)
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
    return executor


def seed_for(seed: int, *place: int) -> int:
    """A task's own seed, which depends on neither the executor nor the number of tasks."""
    return int(np.random.SeedSequence(seed, spawn_key=place).generate_state(1, np.uint64)[0] >> 1)
