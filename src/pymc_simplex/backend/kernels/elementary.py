"""The elementary functions that models seldom spend their time in, as one tape operation."""

import math

from pymc_simplex.backend.kernels.native import inline
from pymc_simplex.backend.kernels.primitives import Floats, operation

NAMES = (
    "abs", "sign", "floor", "sigmoid", "softplus", "log1mexp", "expm1", "erf", "erfc", "sin", "cos",
    "tan", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arctanh",
)  # fmt: skip
"""``data[0]`` is a function's place in this list."""

(
    _ABS, _SIGN, _FLOOR, _SIGMOID, _SOFTPLUS, _LOG1MEXP, _EXPM1, _ERF, _ERFC, _SIN, _COS,
    _TAN, _ARCTAN, _SINH, _COSH, _TANH, _ARCSINH, _ARCTANH,
) = range(len(NAMES))  # fmt: skip
_ERF_SLOPE = 2 / math.sqrt(math.pi)


@inline
def _value_and_slope(code: int, x: float) -> tuple[float, float]:
    if code <= _SIGN:
        sign = 1.0 if x > 0 else (-1.0 if x < 0 else x)
        return (abs(x), sign) if code == _ABS else (sign, 0.0)
    if code == _FLOOR:
        return x // 1.0, 0.0
    if code <= _SOFTPLUS:
        small = math.exp(-abs(x))
        sigmoid = (1.0 if x > 0 else small) / (1 + small)
        if code == _SIGMOID:
            return sigmoid, small / (1 + small) ** 2
        return max(x, 0.0) + math.log1p(small), sigmoid
    if code == _LOG1MEXP:
        value = math.log(-math.expm1(x)) if x > -math.log(2) else math.log1p(-math.exp(x))
        return value, -1 / math.expm1(-x)
    if code == _EXPM1:
        return math.expm1(x), math.exp(x)
    if code <= _ERFC:
        slope = _ERF_SLOPE * math.exp(-x * x)
        return (math.erf(x), slope) if code == _ERF else (math.erfc(x), -slope)
    return _trigonometric(code, x)


@inline
def _trigonometric(code: int, x: float) -> tuple[float, float]:
    if code == _SIN:
        return math.sin(x), math.cos(x)
    if code == _COS:
        return math.cos(x), -math.sin(x)
    if code == _TAN:
        return math.tan(x), 1 / math.cos(x) ** 2
    if code == _ARCTAN:
        return math.atan(x), 1 / (1 + x * x)
    if code == _SINH:
        return math.sinh(x), math.cosh(x)
    if code == _COSH:
        return math.cosh(x), math.sinh(x)
    if code == _TANH:
        return math.tanh(x), 1 / math.cosh(x) ** 2
    if code == _ARCSINH:
        return math.asinh(x), 1 / math.sqrt(1 + x * x)
    return math.atanh(x), 1 / (1 - x * x)


@operation
def elementary(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    code = int(data[0])
    for i in range(n):
        out[i], x[i] = _value_and_slope(code, x[i])


@operation
def power(n: int, m: int, x: Floats, out: Floats, data: Floats, work: Floats) -> None:
    for i in range(n):
        base, exponent = x[i], x[n + i]
        out[i] = base**exponent
        x[i] = exponent * base ** (exponent - 1)
        x[n + i] = out[i] * math.log(base) if base != 0 else 0.0
