"""Products of matrices and tensors. All come down to `matmul`."""

import string
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._derivatives.recording.complex import bilinear
from cpsolve._derivatives.recording.operands import (
    assigned,
    is_complex,
    lifted,
    rearranged,
    tape_of,
    value_of,
    with_values,
)
from cpsolve._derivatives.recording.tracked import Recorded, Tracked, implements, unpacked

# These are empirical. A Jacobian behind a larger dense matrix is better served by products.
LARGEST_ORDER = 500
SPARSE_FRACTION = 0.1  # of the entries, up to which an array is taken as a sparse matrix


def matmul(a: Any, b: Any) -> Any:
    """For lifted operands that are real."""
    tape, values = tape_of(a, b), np.matmul(value_of(a), value_of(b))
    if _is_large(a) and b.ndim <= 2:
        return with_values(_large_times(a, b), values)
    if _is_large(b) and a.ndim <= 2:
        return with_values(_large_times(b.T, a.T).T, values)
    # The result's axes, and then the one to sum over.
    if a.ndim > 1 and b.ndim > 1:
        a, b = a[..., None, :], b.swapaxes(-1, -2)[..., None, :, :]
    elif b.ndim > 1:
        b = b.swapaxes(-1, -2)
    terms = [
        (own.packed, np.asarray(value_of(other), float))
        for own, other in ((a, b), (b, a))
        if isinstance(own, Tracked)
    ]
    packed = tape.packed(values, terms, a.shape[-1])
    if tape.is_second_order and len(terms) == 2:
        tape.note_curvature(packed[..., None], a.packed, b.packed)
        tape.note_curvature(packed[..., None], b.packed, a.packed)
    return unpacked(tape, packed)


def _is_large(operand: Any) -> bool:
    return type(operand) is np.ndarray and operand.ndim == 2 and min(operand.shape) > LARGEST_ORDER


def _large_times(matrix: Any, array: Tracked) -> Any:
    if not array.tape.takes_links or np.count_nonzero(matrix) <= SPARSE_FRACTION * matrix.size:
        return _sparse_times(sp.coo_array(matrix), array)
    matrix = np.array(matrix, float)  # the function may write to its own

    def forward(changes: Any) -> Any:
        return np.tensordot(matrix, changes, 1)

    def backward(weights: Any) -> Any:
        return np.tensordot(matrix.T, weights, 1)

    return Tracked(array.tape, array.tape.packed_image(array.packed, forward, backward))


def _sparse_times(matrix: Any, array: Any) -> Any:
    if not isinstance(array, Recorded):
        return matrix @ array
    if is_complex(array) or matrix.dtype.kind == "c":
        return bilinear(_sparse_times, matrix, array)
    values = matrix @ array.value
    entries = matrix.tocoo()
    rows, slopes = entries.row, entries.data
    if array.ndim == 2:
        width = array.shape[1]
        rows = np.arange(width) + width * rows[:, None].astype(np.intp)
        slopes = slopes[:, None]
    operands = array.packed[entries.col]
    return Tracked(array.tape, array.tape.packed_sums(values, rows, operands, slopes))


def with_sparse(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    """One of the operands is one of SciPy's sparse matrices."""
    matrix, array = (a, lifted(b)) if sp.issparse(a) else (b, lifted(a))
    is_product = ufunc is np.matmul or (ufunc is np.multiply and sp.isspmatrix(matrix))
    if not (is_product and matrix.ndim == 2 and 1 <= np.ndim(array) <= 2):
        reason = (
            "A sparse matrix must be constant, and enter by a product with a vector or a matrix"
        )
        raise tape_of(array).refuse(reason)
    return _sparse_times(matrix, array) if matrix is a else _sparse_times(matrix.T, array.T).T


PRODUCTS: dict[Any, Any] = {
    np.matmul: matmul,
    getattr(np, "vecdot", None): lambda a, b: (np.conj(a) * b).sum(-1),
    getattr(np, "matvec", None): lambda a, b: (a @ b[..., None])[..., 0],
    getattr(np, "vecmat", None): lambda a, b: (np.conj(a)[..., None, :] @ b)[..., 0, :],
}


@implements("dot")
def _dot(a: Any, b: Any, out: Any = None) -> Any:
    a, b = lifted(a), lifted(b)
    if not (np.ndim(a) and np.ndim(b)):
        return assigned(out, a * b)
    return assigned(out, a @ b if b.ndim <= 2 else np.tensordot(a, b, (-1, -2)))


@implements("vdot")
def _vdot(a: Any, b: Any) -> Any:
    return np.conj(np.ravel(lifted(a))) @ np.ravel(lifted(b))


@implements("inner")
def _inner(a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    return np.tensordot(a, b, (-1, -1)) if np.ndim(a) and np.ndim(b) else a * b


@implements("outer", "linalg.outer")
def _outer(a: Any, b: Any, out: Any = None) -> Any:
    return assigned(out, np.ravel(lifted(a))[:, None] * np.ravel(lifted(b)))


@implements("tensordot", "linalg.tensordot")
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = np.atleast_1d(lifted(a)), np.atleast_1d(lifted(b))
    pairs = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    first, second = (np.ravel(each).astype(int) for each in pairs)
    left, right = list(range(a.ndim)), list(range(a.ndim, a.ndim + b.ndim))
    for i, j in zip(first, second, strict=True):
        right[j] = left[i]
    kept = [label for label in left + right if (label in left) != (label in right)]
    return _contracted((a, left), (b, right), kept)


@implements("kron")
def _kron(a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    axes = max(np.ndim(a), np.ndim(b))
    first, second = ((1,) * (axes - np.ndim(each)) + np.shape(each) for each in (a, b))
    a = np.reshape(a, [n for length in first for n in (length, 1)])
    b = np.reshape(b, [n for length in second for n in (1, length)])
    return (a * b).reshape([m * n for m, n in zip(first, second, strict=True)])


@implements("cross", "linalg.cross")
def _cross(
    a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: Any = None
) -> Any:
    if axis is not None:
        axisa = axisb = axisc = axis
    a, b = np.moveaxis(lifted(a), axisa, -1), np.moveaxis(lifted(b), axisb, -1)
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    a, b = (np.pad(v, [(0, 0)] * (v.ndim - 1) + [(0, 3 - v.shape[-1])]) for v in (a, b))
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return np.moveaxis(a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead], -1, axisc)


Labelled = tuple[Any, list[Any]]  # an array, and a label for each axis


@implements("einsum")
def _einsum(*given: Any, out: Any = None, **options: Any) -> Any:
    subscripts, arrays = (given[0], given[1:]) if type(given[0]) is str else _as_subscripts(given)
    arrays = [each if np.ndim(each) else np.reshape(each, ()) for each in map(lifted, arrays)]
    inputs, output = _parsed(subscripts.replace(" ", ""), [each.ndim for each in arrays])
    if len(arrays) == 1 and set(inputs[0]) == set(output):  # NumPy gives a view
        return assigned(out, rearranged(lambda packed: np.einsum(subscripts, packed), *arrays))
    factors = [*map(_without_repeats, arrays, inputs)]
    while len(factors) > 1:
        pairs = [(i, j) for j in range(len(factors)) for i in range(j)]
        i, j = min(pairs, key=lambda pair: _cost(factors[pair[0]], factors[pair[1]]))
        second, first = factors.pop(j), factors.pop(i)
        needed = {*output, *(label for _, labels in factors for label in labels)}
        kept = [label for label in dict.fromkeys(first[1] + second[1]) if label in needed]
        factors.append((_contracted(first, second, kept), kept))
    array, labels = _summed(factors[0], output)
    return assigned(out, array.transpose([*map(labels.index, output)]))


def _as_subscripts(given: Sequence[Any]) -> tuple[str, Sequence[Any]]:
    """From the form in which each array is followed by a list of integers."""
    letters = string.ascii_uppercase + string.ascii_lowercase

    def word(labels: Sequence[Any]) -> str:
        return "".join("..." if label is ... else letters[label] for label in labels)

    output = "->" + word(given[-1]) if len(given) % 2 else ""
    return ",".join(map(word, given[1::2])) + output, given[:-1:2]


def _parsed(subscripts: str, ranks: list[int]) -> tuple[list[list[Any]], list[Any]]:
    """The labels of each operand and of the result. An ellipsis becomes negative integers."""

    def labels(word: str, hidden: int) -> list[Any]:
        before, dots, after = word.partition("...")
        return [*before, *range(-hidden if dots else 0, 0), *after]

    words, arrow, result = subscripts.partition("->")
    counts = [r - len(w.replace("...", "")) for w, r in zip(words.split(","), ranks, strict=True)]
    if not arrow:
        result = "..." + "".join(sorted(c for c in words if c.isalpha() and words.count(c) == 1))
    return [*map(labels, words.split(","), counts)], labels(result, max(counts))


def _without_repeats(array: Any, labels: list[Any]) -> Labelled:
    distinct = list(dict.fromkeys(labels))
    if len(distinct) < len(labels):
        places = [*map(distinct.index, labels)], list(range(len(distinct)))
        array = rearranged(lambda packed: np.einsum(packed, *places), array)
    return array, distinct


def _lengths(*factors: Labelled) -> dict[Any, int]:
    lengths: dict[Any, int] = {}
    for array, labels in factors:
        for label, length in zip(labels, array.shape, strict=True):
            lengths[label] = lengths.get(label, 1) if length == 1 else length
    return lengths


def _cost(first: Labelled, second: Labelled) -> int:
    return prod(_lengths(first, second).values())


def _summed(factor: Labelled, needed: list[Any]) -> Labelled:
    array, labels = factor
    if idle := tuple(k for k, label in enumerate(labels) if label not in needed):
        return array.sum(idle), [label for label in labels if label in needed]
    return factor


def _contracted(first: Labelled, second: Labelled, kept: list[Any]) -> Any:
    """The product with the axes `kept`, summed over all others."""
    first, second = _summed(first, kept + second[1]), _summed(second, kept + first[1])
    lengths, left, right = _lengths(first, second), first[1], second[1]
    batch = [label for label in left if label in right and label in kept]
    inner = [label for label in left if label not in kept]
    rows = [label for label in left if label not in right]
    columns = [label for label in right if label not in left]

    def stacked(array: Any, labels: list[Any], *groups: list[Any]) -> Any:
        shape = tuple(lengths[label] for label in labels)
        if array.shape != shape:
            array = np.broadcast_to(array, shape)
        groups = (batch, *groups) if batch else groups
        array = array.transpose([labels.index(label) for group in groups for label in group])
        return array.reshape([prod(lengths[label] for label in group) for group in groups])

    product = stacked(*first, rows, inner) @ stacked(*second, inner, columns)
    order = batch + rows + columns
    return product.reshape([lengths[label] for label in order]).transpose([*map(order.index, kept)])
