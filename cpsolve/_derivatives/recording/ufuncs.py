"""Ufuncs, and their methods `reduce`, `accumulate`, `outer`, `at` and `reduceat`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.inputs import FLOAT
from cpsolve._base.labels import is_pandas
from cpsolve._derivatives.recording.complex import on_complex
from cpsolve._derivatives.recording.operands import (
    assigned,
    constant,
    from_parts,
    is_complex,
    lifted,
    packed_of,
    rearranged,
    require_writable,
    tape_of,
    value_of,
    with_values,
)
from cpsolve._derivatives.recording.products import PRODUCTS, with_sparse
from cpsolve._derivatives.recording.slopes import SLOPES, STEPS
from cpsolve._derivatives.recording.tape import Tape
from cpsolve._derivatives.recording.tracked import (
    TO_PLAIN,
    UFUNC_METHODS,
    Boxed,
    Recorded,
    Scalar,
    Tracked,
    unpacked,
)

_CHOICES = {np.maximum, np.minimum, np.fmax, np.fmin}  # they pick one of their operands
_LINEAR = {np.add, np.subtract, np.negative, np.positive}
_ASSOCIATIVE = {np.add, np.multiply, np.logaddexp, np.logaddexp2, np.hypot}
_USUAL = frozenset({Tracked, Scalar, np.ndarray, float, int, np.float64})
_COMPOSED: dict[Any, Any] = {
    np.divmod: lambda a, b: (a // b, a % b),
    np.modf: lambda a: (a - np.trunc(a), np.trunc(a)),
}


def call(ufunc: np.ufunc, *inputs: Any, out: Any = None, where: Any = True, **options: Any) -> Any:
    if _USUAL.issuperset(map(type, inputs)):
        result = applied(ufunc, *map(lifted, inputs))
    elif any(map(sp.issparse, inputs)):
        result = with_sparse(ufunc, *inputs)
    elif any(map(is_pandas, inputs)):
        from cpsolve._derivatives.recording.labelled import with_labels

        result = with_labels(ufunc, *inputs)
    else:
        result = applied(ufunc, *map(lifted, inputs))
    if options.get("dtype") is not None:
        result = result.astype(options["dtype"])
    if out is None:
        return result
    (target,) = out
    if where is not True:
        result = np.where(where, result, target)
    is_plain = type(target) is np.ndarray and target.dtype.kind != "O"
    if is_plain and isinstance(result, Recorded):
        return _in_place_of(target, result, is_update=target is inputs[0])
    return assigned(target, result)


def _in_place_of(target: Any, result: Recorded, is_update: bool) -> Any:
    """``total += x`` binds the name to what is returned. So a plain total can give way to ours."""
    refusal = result.tape.refuse(TO_PLAIN)
    if not (is_update and target.base is None and target.dtype.kind in "fc"):
        raise refusal
    values = target.copy()
    np.copyto(values, result.value)
    result.tape.spoil(target, values)
    return result


def applied(ufunc: np.ufunc, *operands: Any) -> Any:
    """For operands that have been lifted."""
    if (tape := tape_of(*operands)) is None:
        return ufunc(*operands)
    if ufunc in SLOPES and not any(map(is_complex, operands)):
        return _with_slopes(ufunc, tape, operands)
    tape.has_branched |= ufunc not in SLOPES and ufunc not in PRODUCTS
    if ufunc in _CHOICES and not any(map(is_complex, operands)):
        return unpacked(tape, ufunc(*map(packed_of, operands)))
    if ufunc in SLOPES or (ufunc is np.matmul and any(map(is_complex, operands))):
        return on_complex(ufunc, tape, operands)
    if compose := PRODUCTS.get(ufunc) or _COMPOSED.get(ufunc):
        return compose(*operands)
    if set(ufunc.types[0]) == set("O->") and ufunc.nout == 1:  # a function under np.vectorize
        return lifted(ufunc(*map(np.asarray, operands)))
    values = ufunc(*map(value_of, operands))
    if ufunc in STEPS and not any(map(is_complex, operands)):
        return constant(tape, values)
    if getattr(values, "dtype", FLOAT).kind in "biu":
        return values
    raise tape.refuse(f"The derivative of {ufunc.__name__} is not known")


def _with_slopes(ufunc: np.ufunc, tape: Tape, operands: tuple[Any, ...]) -> Any:
    values = [*map(value_of, operands)]
    y = ufunc(*values)
    terms, varying = [], []
    if y.dtype.kind == "c":  # as that of lambertw is
        return on_complex(ufunc, tape, operands)
    for operand, slope in zip(operands, SLOPES[ufunc], strict=True):
        if isinstance(operand, Recorded) and slope is not None:
            packed = packed_of(operand)
            varying.append((packed, slope))
            terms.append((packed, np.asarray(slope(y, *values), float)))
        elif isinstance(operand, Recorded) and packed_of(operand).imag.any():
            raise tape.refuse(f"The derivative of {ufunc.__name__} in its parameters is not known")
    packed_result = tape.packed(y, terms)
    result = unpacked(tape, packed_result)
    if tape.is_second_order and ufunc not in _LINEAR:
        with tape.first_order():
            for packed, slope in varying:
                slopes = slope(result, *operands)
                if isinstance(slopes, Recorded):
                    tape.note_curvature(packed_result, packed, packed_of(slopes))
    return result


def reduce(
    ufunc: np.ufunc,
    array: Any,
    axis: Any = 0,
    dtype: Any = None,
    out: Any = None,
    keepdims: bool = False,
    where: Any = True,
    **start: Any,
) -> Any:
    """`start` may hold `initial`."""
    array, initial = lifted(array), lifted(start.get("initial", ufunc.identity))
    start = {"initial": value_of(initial)} if start else {}
    values = ufunc.reduce(value_of(array), axis, keepdims=keepdims, where=where, **start)
    if isinstance(array, Recorded) and values.dtype.kind in "fc":
        if where is not True:
            array = np.where(where, array, initial if ufunc.identity is None else ufunc.identity)
        rows = _reduced_last(array, axis)
        if not rows.shape[-1]:
            rows = constant(array.tape, np.reshape(values, (*rows.shape[:-1], 1)))
        result = _reduced(ufunc, rows)
        if start and (isinstance(initial, Recorded) or ufunc is not np.add):
            result = ufunc(initial, result)
        values = with_values(result.reshape(values.shape), values)
    return assigned(out[0] if out else None, values)


def _reduced_last(array: Any, axis: Any) -> Any:
    """With the axes that are to be reduced as one, at the end."""
    if axis is None or not array.ndim:
        return array.reshape(-1)
    axes = [k % array.ndim for k in (axis if type(axis) is tuple else [axis])]
    kept = [k for k in range(array.ndim) if k not in axes]
    rows = array.transpose(kept + axes)
    if len(axes) == 1:
        return rows
    return rows.reshape(*rows.shape[: len(kept)], int(np.prod(rows.shape[len(kept) :])))


def _reduced(ufunc: np.ufunc, rows: Any) -> Any:
    """Along the last axis. The values of a sum are left to the caller."""
    if ufunc is np.add and is_complex(rows):
        return from_parts(_reduced(ufunc, rows.real), _reduced(ufunc, rows.imag))
    if ufunc is np.add:
        terms = [(rows.packed, 1.0)]
        totals = rows.tape.packed(np.zeros(rows.shape[:-1]), terms, rows.shape[-1])
        return unpacked(rows.tape, totals)
    if ufunc in _CHOICES:
        return unpacked(rows.tape, ufunc.reduce(rows.packed, -1))
    return _accumulated(ufunc, rows)[..., -1]


def accumulate(
    ufunc: np.ufunc, array: Any, axis: int = 0, dtype: Any = None, out: Any = None
) -> Any:
    array = lifted(array)
    values = ufunc.accumulate(value_of(array), axis)
    if isinstance(array, Recorded) and values.dtype.kind in "fc":
        rows = _accumulated(ufunc, np.moveaxis(array, axis, -1))
        values = with_values(np.moveaxis(rows, -1, axis), values)
    return assigned(out[0] if out else None, values)


def _accumulated(ufunc: np.ufunc, rows: Any) -> Any:
    """Along the last axis. Pairs are combined first, so that it takes few operations on arrays."""
    if ufunc in _CHOICES:
        return unpacked(rows.tape, ufunc.accumulate(rows.packed, -1))
    result, length = rows.copy(), rows.shape[-1]
    if ufunc not in _ASSOCIATIVE:
        for k in range(1, length):
            result[..., k] = ufunc(result[..., k - 1], rows[..., k])
    elif length > 1:
        result[..., 1::2] = _accumulated(ufunc, ufunc(rows[..., :-1:2], rows[..., 1::2]))
        result[..., 2::2] = ufunc(result[..., 1:-1:2], rows[..., 2::2])
    return result


def outer(ufunc: np.ufunc, a: Any, b: Any, **options: Any) -> Any:
    a, b = lifted(a), lifted(b)
    return ufunc(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b, **options)


def at(ufunc: np.ufunc, target: Any, key: Any, *given: Any) -> None:
    if type(target) in (np.ndarray, Boxed) and target.dtype.kind == "O":
        return ufunc.at(np.asarray(target), key, *map(np.asarray, given))
    require_writable(target, *given)
    given = tuple(map(lifted, given))
    if not isinstance(target, Recorded):
        return ufunc.at(target, key, *given)
    if ufunc in (np.add, np.subtract) and is_complex(target):
        for part in (np.real, np.imag):
            at(ufunc, part(target), key, part(given[0]))
        return None
    places = np.arange(target.size).reshape(target.shape)[key]
    given = tuple(np.ravel(np.broadcast_to(each, np.shape(places))) for each in given)
    target.fill(_updated(ufunc, target.flatten(), np.ravel(places), given).reshape(target.shape))


def _updated(ufunc: np.ufunc, flat: Any, places: Any, given: tuple[Any, ...]) -> Any:
    """The flat array after ``ufunc.at``, in which a place may occur several times."""
    if ufunc in (np.add, np.subtract):
        values = flat.value.copy()
        ufunc.at(values, places, value_of(given[0]))
        rows = np.concatenate([np.arange(flat.size), places])
        slopes = np.repeat([1.0, ufunc(0, 1)], [flat.size, places.size])
        operands = np.concatenate([flat.packed, packed_of(given[0])])
        return Tracked(flat.tape, flat.tape.packed_sums(values, rows, operands, slopes))
    waiting = np.arange(places.size)
    while waiting.size:  # each round takes the first of the entries that wait for one place
        chosen, first = np.unique(places[waiting], return_index=True)
        flat[chosen] = ufunc(flat[chosen], *(each[waiting[first]] for each in given))
        waiting = np.delete(waiting, first)
    return flat


def reduceat(ufunc: np.ufunc, array: Any, starts: Any, axis: int = 0, out: Any = None) -> Any:
    array = lifted(array)
    ufunc.reduceat(value_of(array), starts, axis)  # for its errors
    rows, starts = np.moveaxis(array, axis, 0), np.asarray(starts)
    further = np.maximum(np.diff(starts, append=len(rows)), 1) - 1
    segments = np.arange(starts.size).repeat(further)
    offsets = np.arange(segments.size) - (further.cumsum() - further)[segments]
    result = rearranged(lambda packed: packed[starts], rows)
    ufunc.at(result, segments, rows[starts[segments] + 1 + offsets])
    return assigned(out[0] if out else None, np.moveaxis(result, 0, axis))


UFUNC_METHODS.update(
    __call__=call, reduce=reduce, accumulate=accumulate, outer=outer, at=at, reduceat=reduceat
)
