"""Functions that make arrays, that move or pick their entries, or that only look at the values."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from cpsolve._derivatives.recording.operands import (
    assigned,
    constant,
    from_parts,
    is_complex,
    lifted,
    rearranged,
    require_writable,
    value_of,
)
from cpsolve._derivatives.recording.tracked import (
    FUNCTIONS,
    Dispatching,
    Recorded,
    Tracked,
    implements,
    numpy_functions,
    unpacked,
)

# NumPy's functions, grouped by the handler that serves them below.
_OF_ONE = """array_split broadcast_to copy delete diag diagflat diagonal dsplit expand_dims
fft.fftshift fft.ifftshift flip fliplr flipud hsplit lib.stride_tricks.sliding_window_view
linalg.diagonal linalg.matrix_transpose matrix_transpose moveaxis ravel repeat reshape resize
roll rollaxis rot90 split squeeze swapaxes take take_along_axis tile transpose tril triu unstack
vsplit"""
_ORDERING = "partition sort"
_OF_A_LIST = "column_stack concatenate dstack hstack stack vstack"
_OF_SEVERAL = "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid"
_OF_VALUES = """all allclose any argmax argmin argpartition argsort argwhere array2string
array_equal array_equiv array_repr array_str count_nonzero diag_indices_from digitize flatnonzero
isclose iscomplex iscomplexobj isin isneginf isposinf isreal isrealobj lexsort linalg.matrix_rank
nanargmax nanargmin ndim nonzero result_type searchsorted shape size tril_indices_from
triu_indices_from"""
_STEPS = "around fix round"
_LIKE = "empty_like ones_like zeros_like"


def _of_one(function: Any, array: Any, *args: Any, out: Any = None, **options: Any) -> Any:
    if type(array) is Tracked and array.tape.is_open and out is None:
        moved = function(array.packed, *args, **options)
        if type(moved) is np.ndarray:  # the usual case, by a shorter way
            return unpacked(array.tape, moved)
    return assigned(out, rearranged(lambda packed: function(packed, *args, **options), array))


def _ordering(function: Any, array: Any, *args: Any, **options: Any) -> Any:
    array = lifted(array)
    if is_complex(array) and isinstance(array, Recorded):
        raise array.tape.refuse("Complex numbers are sorted")
    return _of_one(function, array, *args, **options)


def _of_a_list(function: Any, arrays: Any, *args: Any, out: Any = None, **options: Any) -> Any:
    options.pop("dtype", None)
    return assigned(out, rearranged(lambda *packed: function(packed, *args, **options), *arrays))


def _of_several(function: Any, *arrays: Any, **options: Any) -> Any:
    return rearranged(partial(function, **options), *arrays)


def _plain(given: Any) -> Any:
    """The plain values. Since the function may now branch on them, that is noted on the tape."""
    if type(given) in (list, tuple):
        return type(given)(map(_plain, given))
    if isinstance(given, Recorded):
        given.tape.has_branched = True
    return value_of(lifted(given)) if isinstance(given, Dispatching) else given


def _of_values(function: Any, *args: Any, **options: Any) -> Any:
    return function(*_plain(args), **{name: _plain(value) for name, value in options.items()})


def _as_constant(function: Any, array: Any, *args: Any, **options: Any) -> Any:
    """Floats stay in our type, since numbers that depend on the variables may be written there."""
    array = lifted(array)
    values = function(value_of(array), *args, **options)
    is_ours = isinstance(array, Recorded) and values.dtype.kind in "fc"
    return constant(array.tape, values) if is_ours else values


def _like(function: Any, array: Any, dtype: Any = None, *args: Any, **options: Any) -> Any:
    function = np.zeros_like if function is np.empty_like else function
    is_for_objects = dtype is not None and np.dtype(dtype).kind == "O"
    return _as_constant(function, array, None if is_for_objects else dtype, *args, **options)


for _names, _handler in (
    (_OF_ONE, _of_one),
    (_ORDERING, _ordering),
    (_OF_A_LIST, _of_a_list),
    (_OF_SEVERAL, _of_several),
    (_OF_VALUES, _of_values),
    (_STEPS, _as_constant),
    (_LIKE, _like),
):
    FUNCTIONS.update({each: partial(_handler, each) for each in numpy_functions(*_names.split())})


@implements("full_like")
def _full_like(a: Any, fill_value: Any, *args: Any, **options: Any) -> Any:
    return assigned(np.zeros_like(a, *args, **options), fill_value)


@implements("array")
def _array(given: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, **_: Any) -> Any:
    given = lifted(given)
    kind = "O" if dtype is None else np.dtype(dtype).kind
    if not isinstance(given, Recorded) or kind not in "fcO":
        return (np.array if copy else np.asarray)(value_of(given), dtype)
    if kind == "c" and not is_complex(given):
        return from_parts(given, 0.0)
    given = np.real(given) if kind == "f" else given
    if ndmin > given.ndim:
        given = given.reshape((1,) * (ndmin - given.ndim) + given.shape)
    return np.copy(given) if copy else given


@implements("asarray", "asanyarray")
def _asarray(given: Any, dtype: Any = None, **options: Any) -> Any:
    return _array(given, dtype, copy=None)


@implements("astype")
def _astype(x: Any, dtype: Any, copy: bool = True) -> Any:
    return _array(x, dtype, copy=copy)


@implements("block")
def _block(arrays: Any) -> Any:
    def leaves(nested: Any) -> Iterator[Any]:
        for part in nested:
            yield from leaves(part) if type(part) is list else [part]

    def rebuilt(nested: Any, supply: Iterator[Any]) -> Any:
        return [rebuilt(part, supply) for part in nested] if type(nested) is list else next(supply)

    return rearranged(lambda *packed: np.block(rebuilt(arrays, iter(packed))), *leaves([arrays]))


@implements("append")
def _append(arr: Any, values: Any, axis: Any = None) -> Any:
    return rearranged(partial(np.append, axis=axis), arr, values)


@implements("insert")
def _insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    return rearranged(lambda packed, new: np.insert(packed, obj, new, axis), arr, values)


@implements("where")
def _where(condition: Any, *branches: Any) -> Any:
    return rearranged(partial(np.where, _plain(condition)), *branches)


@implements("select")
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    return rearranged(lambda last, *rest: np.select(condlist, rest, last), default, *choicelist)


@implements("choose")
def _choose(a: Any, choices: Any, mode: Any = "raise") -> Any:
    return rearranged(lambda *packed: np.choose(a, packed, mode=mode), *choices)


@implements("compress")
def _compress(condition: Any, a: Any, axis: Any = None) -> Any:
    return rearranged(partial(np.compress, _plain(condition), axis=axis), a)


@implements("extract")
def _extract(condition: Any, arr: Any) -> Any:
    return rearranged(partial(np.extract, _plain(condition)), arr)


@implements("pad")
def _pad(array: Any, pad_width: Any, mode: Any = "constant", **options: Any) -> Any:
    if mode == "constant":
        ends = options.get("constant_values", 0)
        return rearranged(lambda a, c: np.pad(a, pad_width, constant_values=c), array, ends)
    if mode in ("edge", "wrap", "reflect", "symmetric") and options.get("reflect_type") != "odd":
        return rearranged(lambda packed: np.pad(packed, pad_width, mode), array)
    # The other modes compute, which NumPy's own code does well on objects.
    return lifted(np.pad(np.asarray(array, object), pad_width, mode, **options))


@implements("copyto")
def _copyto(dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    dst[...] = src if where is True else np.where(where, src, dst)


def _writing(function: Any, target: Any, *args: Any, **options: Any) -> None:
    """``function(target, ..., values, ...)``, whose values come after where they are to go."""
    place = 0 if function is np.fill_diagonal else 1
    require_writable(target, args[place])

    def written(packed: Any, values: Any) -> Any:
        packed = packed.copy()
        function(packed, *args[:place], values, *args[place + 1 :], **options)
        return packed

    target[...] = rearranged(written, target, args[place])


for _function in (np.put, np.place, np.putmask, np.fill_diagonal):
    FUNCTIONS[_function] = partial(_writing, _function)


@implements("put_along_axis")
def _put_along_axis(arr: Any, indices: Any, values: Any, axis: Any) -> None:
    _writing(np.put_along_axis, arr, indices, values, axis)


@implements("clip")
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **limits: Any) -> Any:
    low, high = limits.get("min", a_min), limits.get("max", a_max)
    clipped = np.maximum(a, -np.inf if low is None else low)
    return assigned(out, clipped if high is None else np.minimum(clipped, high))


@implements("nan_to_num")
def _nan_to_num(x: Any, copy: bool = True, *args: Any, **options: Any) -> Any:
    values = value_of(lifted(x))
    mended = np.where(np.isfinite(values), x, np.nan_to_num(values, True, *args, **options))
    return assigned(None if copy else x, mended)
