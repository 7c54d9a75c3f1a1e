"""Numba kernels, compiled once and kept in Numba's cache.

A kernel is a C function of numbers and raw pointers. It holds no GIL and never sees a shape at
compile time, so one compilation serves every table.
"""

import contextlib
import ctypes
import functools
import hashlib
import importlib
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs

from pymc_simplex.errors import DataNotice, warn

CACHE_VARIABLE = "PYMC_SIMPLEX_CACHE"
_C_TYPES = {"f8": ctypes.c_double, "i8": ctypes.c_int64, "void": None}
_IN_ORDER, _REORDERED = {"contract"}, {"contract", "reassoc", "nsz"}
# These change the machine code, and Numba's cache does not tell their values apart.
_CODE_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
_lock = threading.RLock()

compiled: list[str] = []
"""The kernels that this process had to compile, in order."""

_helper = functools.partial(
    numba.njit,
    error_model="numpy",
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
inline = _helper(fastmath=_IN_ORDER)
"""Decorates a helper of kernels. It cannot be called from Python."""

inline_reordered = _helper(fastmath=_REORDERED)
"""The same, for a helper whose sums the compiler may reassociate."""


class Kernel:
    """A function that becomes machine code on first use. Calling it releases the GIL."""

    def __init__(self, function: Callable[..., Any], signature: str, reorder: bool) -> None:
        arguments, self._returns = signature.split(" -> ")
        self._arguments = arguments.split()
        self._function = function
        self._reorder = reorder
        self.name = f"{function.__module__.partition('.')[2]}.{function.__name__}"
        self._code: Any = None

    @property
    def address(self) -> int:
        with _lock:
            if self._code is None:
                self._code = self._load()
            return self._code.address

    def __call__(self, *arguments: Any) -> Any:
        return self._callable(*map(_as_c, arguments, self._arguments))

    def __reduce__(self) -> tuple[Any, ...]:
        return _kernel_named, (self._function.__module__, self._function.__name__)

    @functools.cached_property
    def _callable(self) -> Any:
        types: list[Any] = [_C_TYPES.get(name, ctypes.c_void_p) for name in self._arguments]
        return ctypes.CFUNCTYPE(_C_TYPES[self._returns], *types)(self.address)

    def _load(self) -> Any:
        # Numba watches only the function's own file, so the folder's name hashes its imports too.
        key = f"{self.name} {_fingerprint(self._function.__module__)}"
        folder = cache_directory() / _short_hash(key.encode())
        for _ in range(2):  # The second attempt refills a folder that the first found damaged.
            if not _is_writable(folder):
                break
            try:
                _discard_unsealed(folder)
                return self._compile(folder)
            except Exception:  # A damaged file can fail to unpickle with any kind of error.
                shutil.rmtree(folder, ignore_errors=True)
        code = self._compile(None)
        warn(
            f"Compiled code cannot be kept in {str(folder.parent)!r}, so each process compiles it "
            f"again. Set {CACHE_VARIABLE} to a short path of a folder that you may write to.",
            DataNotice,
        )
        return code

    def _compile(self, folder: Path | None) -> Any:
        signature = _numba_type(self._returns)(*map(_numba_type, self._arguments))
        flags = _REORDERED if self._reorder else _IN_ORDER
        declare = numba.cfunc(signature, error_model="numpy", fastmath=flags, cache=bool(folder))
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder or config.CACHE_DIR)
        try:
            code = declare(self._function)
        finally:
            config.CACHE_DIR = usual
        if not code.cache_hits:
            compiled.append(self.name)
            if folder:
                _seal(folder)
        return code


def _kernel_named(module: str, name: str) -> Kernel:
    return getattr(importlib.import_module(module), name)


def kernel(signature: str, *, reorder: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel, as in ``@kernel("i8 f8* -> f8")``.

    ``reorder`` lets the compiler reassociate sums, which it needs to vectorise them.
    """
    return lambda function: Kernel(function, signature, reorder)


def cache_directory() -> Path:
    named = os.environ.get(CACHE_VARIABLE) or os.environ.get("NUMBA_CACHE_DIR")
    usual = platformdirs.user_cache_path("pymc-simplex", appauthor=False) / "kernels"
    return Path(named) if named else usual


def _numba_type(name: str) -> Any:
    if name.endswith("*"):
        return numba.types.CPointer(getattr(numba.types, name[:-1]))
    return getattr(numba.types, name)


def _as_c(argument: Any, kind: str) -> Any:
    if not kind.endswith("*"):
        return argument
    if argument.dtype != np.dtype(kind[:-1]) or not argument.flags.c_contiguous:
        raise TypeError(f"a kernel needs a contiguous {kind[:-1]} array, not {argument.dtype}")
    return argument.ctypes.data


def _sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """The source of a module and of the modules whose helpers it may have inlined."""
    if module not in found:
        found[module] = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
        for imported in re.findall(r"(?m)^from (pymc_simplex[.\w]+) import", found[module]):
            _sources(imported, found)
    return found


@functools.cache
def _fingerprint(module: str) -> str:
    settings = [repr(getattr(numba.config, name, None)) for name in _CODE_SETTINGS]
    facts = (numba.__version__, settings, sorted(_sources(module, {}).items()))
    return _short_hash(repr(facts).encode())


def _short_hash(content: bytes) -> str:
    """Numba adds some 120 characters to a folder's path, and Windows allows 260 in all."""
    return hashlib.sha256(content).hexdigest()[:16]


def _seal_of(stored: Path) -> Path:
    """A seal is an empty file, named for the checksum of one of Numba's files of machine code."""
    return stored.with_name(f"{_short_hash(stored.read_bytes())}.seal")


def _seal(folder: Path) -> None:
    for stored in folder.glob("*/*.nbc"):
        with contextlib.suppress(OSError):  # Another process may have discarded it meanwhile.
            _seal_of(stored).touch()


def _discard_unsealed(folder: Path) -> None:
    """Numba keeps no checksum, and would crash the process on damaged machine code."""
    for stored in folder.glob("*/*.nbc"):
        with contextlib.suppress(FileNotFoundError):
            if not _seal_of(stored).exists():
                stored.unlink()


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
