"""Ufuncs of complex numbers, by their real and imaginary parts.

An analytic function f is recorded as ``f(c) + s (z - c)``, where c is the present value of z. With
``s = f'(c)`` that has the right first derivative. With the mean of ``f'(c)`` and ``f'(z)`` for s,
it has the right second derivative too.
"""

from typing import Any

import numpy as np
from scipy import special

from cpsolve._derivatives.recording.operands import from_parts, lifted, value_of, with_values
from cpsolve._derivatives.recording.slopes import LAMBERT, SLOPES
from cpsolve._derivatives.recording.tape import Tape
from cpsolve._derivatives.recording.tracked import Recorded, implements

_NAMES = """divide reciprocal square sqrt power float_power exp exp2 expm1 log log2 log10 log1p sin
cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh"""
_ANALYTIC = {getattr(np, name) for name in _NAMES.split()}
_ANALYTIC |= {special.jv, special.yv, special.iv, special.kv, special.erf, special.erfc, LAMBERT}


def bilinear(product: Any, a: Any, b: Any) -> Any:
    """From a product of real operands."""
    if not np.iscomplexobj(a):
        return from_parts(product(a, b.real), product(a, b.imag))
    if not np.iscomplexobj(b):
        return from_parts(product(a.real, b), product(a.imag, b))
    real = product(a.real, b.real) - product(a.imag, b.imag)
    return from_parts(real, product(a.real, b.imag) + product(a.imag, b.real))


def on_complex(ufunc: np.ufunc, tape: Tape, operands: tuple[Any, ...]) -> Any:
    if ufunc in (np.add, np.subtract, np.negative, np.positive):
        return from_parts(ufunc(*map(np.real, operands)), ufunc(*map(np.imag, operands)))
    if ufunc in (np.multiply, np.matmul):
        return bilinear(ufunc, *operands)
    if ufunc is np.conjugate:
        return from_parts(operands[0].real, -operands[0].imag)
    if ufunc is np.absolute:
        return np.hypot(operands[0].real, operands[0].imag)
    if ufunc not in _ANALYTIC:
        raise tape.refuse(f"The derivative of {ufunc.__name__} is not known for complex numbers")
    return _analytic(ufunc, tape, operands)


def _analytic(ufunc: np.ufunc, tape: Tape, operands: tuple[Any, ...]) -> Any:
    values = [*map(value_of, operands)]
    result = y = ufunc(*values)
    for operand, value, rule in zip(operands, values, SLOPES[ufunc], strict=True):
        if not isinstance(operand, Recorded):
            continue
        if rule is None:
            raise tape.refuse(f"The derivative of {ufunc.__name__} in its parameters is not known")
        slope = rule(y, *(each + 0j for each in values))
        if tape.is_second_order:
            with tape.first_order():
                moving = rule(ufunc(*operands), *(each + 0j for each in operands))
            slope = (slope + moving) * 0.5
        result = result + slope * (operand - value)
    return with_values(result, y)


@implements("real")
def _real(val: Any) -> Any:
    return val.real if isinstance(val, Recorded) else np.real(np.stack([val])[0])


@implements("imag")
def _imag(val: Any) -> Any:
    return val.imag if isinstance(val, Recorded) else np.imag(np.stack([val])[0])


@implements("real_if_close")
def _real_if_close(a: Any, tol: float = 100) -> Any:
    a = lifted(a)
    return a if np.iscomplexobj(np.real_if_close(value_of(a), tol)) else np.real(a)


@implements("angle")
def _angle(z: Any, deg: bool = False) -> Any:
    return np.arctan2(np.imag(z), np.real(z)) * (180 / np.pi if deg else 1.0)
