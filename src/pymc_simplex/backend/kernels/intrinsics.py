"""The few machine operations that kernels need and Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

STACK_SIZE = 512


@intrinsic
def shifted(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer ``count`` elements further on."""
    return pointer(pointer, types.int64), lambda c, builder, s, a: builder.gep(a[0], [a[1]])


@intrinsic
def address_of(_: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda c, builder, s, a: builder.ptrtoint(a[0], ir.IntType(64))


def _reinterpretation(source: Any, target: Any, instruction: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], context.get_value_type(target))

    def declare(_: Any, value: Any) -> Any:
        return target(source), generate

    return intrinsic(declare)


bits_of = _reinterpretation(types.float64, types.int64, "bitcast")
from_bits = _reinterpretation(types.int64, types.float64, "bitcast")
floats_at = _reinterpretation(types.int64, types.CPointer(types.float64), "inttoptr")
integers_at = _reinterpretation(types.int64, types.CPointer(types.int64), "inttoptr")
indices_at = _reinterpretation(types.int64, types.CPointer(types.int32), "inttoptr")


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at ``address``, which returns nothing, with a tuple of arguments."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, given[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate


@intrinsic
def next_float(_: Any, address: Any, state: Any) -> Any:
    """A uniform number from a NumPy bit generator, given its ``next_double`` and its state."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [given[1].type])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), [given[1]])

    return types.float64(types.int64, types.int64), generate


@intrinsic
def exchange(_: Any, pointer: Any, value: Any) -> Any:
    """Store an integer atomically, and return what it replaced."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.atomic_rmw("xchg", given[0], given[1], "acq_rel")

    return types.int64(pointer, types.int64), generate


@intrinsic
def stack_address(_: Any) -> Any:
    """An address on the calling thread's stack, which tells threads apart."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once(builder, ir.IntType(8)), ir.IntType(64))

    return types.int64(), generate


@intrinsic
def stack_floats(_: Any) -> Any:
    """Room for ``STACK_SIZE`` numbers, until the kernel returns."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), STACK_SIZE)

    return types.CPointer(types.float64)(), generate
