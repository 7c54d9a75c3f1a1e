"""Numba kernels as machine code, compiled once and kept on disk.

A kernel is a C function of numbers and raw pointers. It holds no GIL and never sees a shape at
compile time, so one compilation serves every table. The cache stores plain object code, which
loads in milliseconds, where Numba's own cache first has to start the whole compiler.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
import platformdirs

CACHE_VARIABLE = "PYMC_SIMPLEX_CACHE"
_DIGEST_SIZE = hashlib.sha256().digest_size
_ENTRY = "pymc_simplex_entry"
_C_TYPES = {"f8": ctypes.c_double, "i8": ctypes.c_int64, "void": None}
_IN_ORDER, _REORDERED = {"contract"}, {"contract", "reassoc", "nsz"}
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
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._code: Any = None
        self._address = 0

    @property
    def address(self) -> int:
        with _lock:
            if not self._address:
                self._load()
            return self._address

    def __call__(self, *arguments: Any) -> Any:
        return self._callable(*map(_as_c, arguments, self._arguments))

    @functools.cached_property
    def _callable(self) -> Any:
        types: list[Any] = [_C_TYPES.get(name, ctypes.c_void_p) for name in self._arguments]
        return ctypes.CFUNCTYPE(_C_TYPES[self._returns], *types)(self.address)

    def _load(self) -> None:
        path = cache_directory() / f"{self._name}-{_fingerprint(self._function.__module__)}.o"
        code = _read_verified(path)
        if code is not None:
            with contextlib.suppress(RuntimeError):
                self._link(code)
                return
        function = self._compile()
        try:
            code = _object_code(function)
            self._link(code)
        except RuntimeError:
            # Where this platform's linker refuses the code, Numba's own copy serves, uncached.
            self._code, self._address = function, function.address
        else:
            _write_atomically(path, code)

    def _compile(self) -> Any:
        compiled.append(self._name)
        signature = _numba_type(self._returns)(*map(_numba_type, self._arguments))
        flags = _REORDERED if self._reorder else _IN_ORDER
        return numba.cfunc(signature, error_model="numpy", fastmath=flags)(self._function)

    def _link(self, code: bytes) -> None:
        builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
        for name, address in _runtime_symbols().items():
            if name.encode() in code:
                builder.import_symbol(name, address)
        self._code = builder.export_symbol(_ENTRY).link(_linker(), os.urandom(8).hex())
        self._address = self._code[_ENTRY]


def kernel(signature: str, *, reorder: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel, as in ``@kernel("i8 f8* -> f8")``.

    ``reorder`` lets the compiler reassociate sums, which it needs to vectorise them.
    """
    return lambda function: Kernel(function, signature, reorder)


def cache_directory() -> Path:
    named = os.environ.get(CACHE_VARIABLE)
    return Path(named) if named else platformdirs.user_cache_path("pymc-simplex") / "kernels"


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
    """The source of a module and of the sibling modules whose helpers it may have inlined."""
    if module not in found:
        found[module] = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
        for imported in re.findall(r"(?m)^from (pymc_simplex\.\w+\.\w+) import", found[module]):
            _sources(imported, found)
    return found


@functools.cache
def _fingerprint(module: str) -> str:
    versions = (sys.version, sys.platform, numba.__version__, llvmlite.__version__)
    facts = (versions, _processor(), sorted(_sources(module, {}).items()))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


@functools.cache
def _processor() -> tuple[str, str]:
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, reloc="pic", jit=True)


@functools.cache
def _linker() -> Any:
    return llvm.create_lljit_compiler(_machine(), suppress_errors=True)


@functools.cache
def _runtime_symbols() -> dict[str, int]:
    from numba import _helperlib
    from numba.core.runtime import _nrt_python

    helpers: Any = _helperlib
    symbols = {f"numba_{name}": address for name, address in helpers.c_helpers.items()}
    return symbols | {f"NRT_{name}": address for name, address in _nrt_python.c_helpers.items()}


def _object_code(function: Any) -> bytes:
    module = llvm.parse_assembly(function.inspect_llvm())
    module.get_function(function.native_name).name = _ENTRY
    return _machine().emit_object(module)


def _read_verified(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, code = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write_atomically(path: Path, code: bytes) -> None:
    # A cache that cannot be written costs time and nothing else.
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
