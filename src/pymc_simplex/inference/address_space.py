"""A cap on address space (``ulimit -v``), under which nutpie would abort the whole process."""

from functools import cache
from pathlib import Path

_MEGABYTE = 2**20
_FOR_A_THREAD = 128 * _MEGABYTE  # The C library asks for this much to give a new thread its heap.
_FOR_A_RUN = 32 * _MEGABYTE
_BYTES_A_NUMBER = 32  # A trace's buffers double as they grow, and are then copied.


def check_room(threads: int, numbers: int) -> None:
    """Raise ``MemoryError`` unless so many threads, and a trace of so many numbers, will fit."""
    _check_room_for_threads(threads)
    _require(_FOR_A_RUN + _BYTES_A_NUMBER * numbers)


@cache  # Later runs take over the heaps of the first.
def _check_room_for_threads(threads: int) -> None:
    _require((threads + 1) * _FOR_A_THREAD)


def _require(needed: int) -> None:
    usage = Path("/proc/self/statm")
    if not usage.exists():  # Only Linux enforces the cap.
        return
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    used = int(usage.read_text().split()[0]) * resource.getpagesize()
    if cap != resource.RLIM_INFINITY and used + needed > cap:
        raise MemoryError(
            f"This process may address {cap // _MEGABYTE:,} MB (ulimit -v), and sampling needs "
            f"{(used + needed) // _MEGABYTE:,} MB, most of which is reserved and never used. "
            "Raise the limit. Or start Python with ARROW_DEFAULT_MEMORY_POOL=system in its "
            "environment, which reserves 1,000 MB less."
        )
