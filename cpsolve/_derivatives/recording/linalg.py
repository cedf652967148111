"""Norms, linear systems and determinants.

With C the present value of A, and y that of the solution, ``y + C^-1 (b - A y)`` has the solution's
first derivative. A second such step has its second derivative too. Likewise ``log |det A|`` is
``log |det C| + tr E - tr E^2 / 2`` to second order, where ``E = C^-1 (A - C)``.
"""

from functools import reduce
from typing import Any

import numpy as np

from cpsolve._derivatives.recording.operands import lifted, tape_of, value_of, with_values
from cpsolve._derivatives.recording.tracked import Recorded, implements

LARGEST_BY_MINORS = 4  # a determinant of such an order has a derivative where it is zero, too


@implements("linalg.norm")
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = lifted(x)
    values = np.linalg.norm(value_of(x), ord, axis, keepdims)
    axes = tuple(range(np.ndim(x))) if axis is None else tuple(np.ravel(axis) % x.ndim)
    if ord in (None, "fro", "f") or (ord == 2 and len(axes) == 1):
        size = np.sqrt(np.real(x * np.conj(x)).sum(axes))
    elif len(axes) == 1:
        size = _of_vectors(np.abs(x), ord, axes[0])
    elif ord in (1, -1, np.inf, -np.inf):
        along, across = axes if abs(ord) == 1 else axes[::-1]
        size = _of_vectors(np.abs(x).sum(along, keepdims=True), ord * np.inf, across)
    else:
        raise tape_of(x).refuse("The derivative of singular values is not known")
    return with_values(np.reshape(size, np.shape(values)), values)


def _of_vectors(sizes: Any, order: float, axis: int) -> Any:
    if abs(order) == np.inf:
        return sizes.max(axis) if order > 0 else sizes.min(axis)
    return (sizes**order).sum(axis) ** (1 / order) if order else (sizes != 0).sum(axis)


@implements("linalg.vector_norm")
def _vector_norm(x: Any, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    x = lifted(x)
    shape = np.shape(np.linalg.vector_norm(value_of(x), axis=axis, keepdims=keepdims))
    return np.reshape(_norm(np.ravel(x), ord) if axis is None else _norm(x, ord, axis), shape)


@implements("linalg.solve")
def _solve(a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    values = np.linalg.solve(value_of(a), value_of(b))
    if (tape := tape_of(a, b)) is None:
        return values
    is_vector = values.ndim < max(a.ndim, 2)
    solution, b = (values[..., None], b[..., None]) if is_vector else (values, b)
    inverse = np.linalg.inv(value_of(a))
    for _ in range(2 if tape.is_second_order else 1):
        solution = solution + inverse @ (b - a @ solution)
    return with_values(solution[..., 0] if is_vector else solution, values)


@implements("linalg.inv")
def _inv(a: Any) -> Any:
    a = lifted(a)
    return _solve(a, np.broadcast_to(np.eye(a.shape[-1]), a.shape))


@implements("linalg.lstsq")
def _lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    """The singular values of a matrix that depends on the variables are withheld."""
    a, b = lifted(a), lifted(b)
    values, squares, rank, singular = np.linalg.lstsq(value_of(a), value_of(b), rcond)
    if not isinstance(a, Recorded):
        inverse = np.linalg.lstsq(a, np.eye(len(a)), rcond)[0]
    else:
        inverse, singular = _pinv(a), None
    solution = with_values(inverse @ b, values)
    if squares.size:
        squares = np.atleast_1d((np.abs(b - a @ solution) ** 2).sum(0))
    return solution, squares, rank, singular


@implements("linalg.pinv")
def _pinv(a: Any, *cutoffs: Any, **options: Any) -> Any:
    a = lifted(a)
    adjoint = np.conj(a).swapaxes(-1, -2)
    product = np.linalg.pinv(value_of(a), *cutoffs, **options) @ value_of(a)
    rank = np.trace(product, 0, -2, -1).real
    if np.any(rank < min(a.shape[-2:]) - 0.5):
        raise tape_of(a).refuse("The pseudo-inverse has no derivative where the rank is not full")
    if a.shape[-2] >= a.shape[-1]:
        return _solve(adjoint @ a, adjoint)
    return adjoint @ _inv(a @ adjoint)


def _change_of_logarithm(a: Any) -> Any:
    """The change of ``log det a`` from its present value, as the module's formula gives it."""
    change = np.linalg.inv(value_of(a)) @ (a - value_of(a))
    trace = np.trace(change, 0, -2, -1)
    if not (isinstance(a, Recorded) and a.tape.is_second_order):
        return trace
    return trace - (change * change.swapaxes(-1, -2)).sum((-2, -1)) / 2


@implements("linalg.det")
def _det(a: Any) -> Any:
    a = lifted(a)
    values = np.linalg.det(value_of(a))
    if a.shape[-1] <= LARGEST_BY_MINORS:
        return with_values(_by_minors(a), values)
    return with_values(values * np.exp(_change_of_logarithm(a)), values)


def _by_minors(a: Any) -> Any:
    if a.shape[-1] == 1:
        return a[..., 0, 0]
    minors = (_by_minors(np.delete(a[..., 1:, :], k, -1)) for k in range(a.shape[-1]))
    return sum((-1) ** k * a[..., 0, k] * minor for k, minor in enumerate(minors))


@implements("linalg.slogdet")
def _slogdet(a: Any) -> Any:
    a = lifted(a)
    found = np.linalg.slogdet(value_of(a))
    change = _change_of_logarithm(a)
    sign = found.sign * np.exp(1j * change.imag) if np.iscomplexobj(a) else found.sign
    return type(found)(sign, found.logabsdet + change.real)


@implements("linalg.cholesky")
def _cholesky(a: Any, upper: bool = False) -> Any:
    if upper:
        return _cholesky(lifted(a).swapaxes(-1, -2)).swapaxes(-1, -2)
    a = lifted(a)
    values = np.linalg.cholesky(value_of(a))
    factor = np.zeros_like(a)
    for k in range(a.shape[-1]):
        done = factor[..., k:, :k] * np.conj(factor[..., k : k + 1, :k])
        column = a[..., k:, k] - done.sum(-1)
        factor[..., k:, k] = column / np.sqrt(np.real(column[..., :1]))
    return with_values(factor, values)


@implements("linalg.matrix_power")
def _matrix_power(a: Any, n: int) -> Any:
    a = _inv(a) if n < 0 else lifted(a)
    n = abs(n)
    if n < 2:
        return a if n else np.zeros_like(a) + np.eye(a.shape[-1])
    half = _matrix_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


@implements("linalg.multi_dot")
def _multi_dot(arrays: Any) -> Any:
    return reduce(np.dot, arrays)
