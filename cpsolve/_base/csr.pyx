"""CSR matrices without SciPy's bookkeeping, which below 10,000 rows outweighs the arithmetic."""

from libc.string cimport memcmp

import numpy as np
from scipy.sparse import csr_array

cdef dict BLANK = dict(vars(csr_array((1, 1))))
cdef object INT = np.dtype(np.intc), FLOAT = np.dtype(float)


def _forged(data, columns, starts, shape):
    matrix = csr_array.__new__(csr_array)
    vars(matrix).update(BLANK, data=data, indices=columns, indptr=starts, _shape=shape)
    matrix.has_canonical_format = True
    return matrix


def _constructed(data, columns, starts, shape):
    return csr_array((data, columns, starts), shape=shape)


def forging_works():
    """Whether this SciPy keeps just the state that `_forged` sets. That state is private."""
    parts = np.array([2.0, 3.0]), np.array([2, 0], INT), np.array([0, 1, 2], INT), (2, 3)
    try:
        ours, theirs = _forged(*parts), _constructed(*parts)
        return bool(theirs.has_canonical_format) and repr(sorted(vars(ours).items())) == repr(
            sorted(vars(theirs).items())
        )
    except Exception:
        return False


# From arrays that are known to be sound, with sorted and distinct columns in each row.
make_csr = _forged if forging_works() else _constructed


def require_sound(matrix):
    """Refuse indices that point outside a sparse matrix, on which SciPy's conversions crash."""
    kind, shape, sound = matrix.format, matrix.shape, True
    if kind in ("csr", "csc", "bsr"):
        if kind == "bsr":
            shape = shape[0] // matrix.blocksize[0], shape[1] // matrix.blocksize[1]
        lines, width = shape[::-1] if kind == "csc" else shape if len(shape) == 2 else (1, *shape)
        starts, indices = matrix.indptr, [(matrix.indices[: matrix.indptr.max()], width)]
        sound = starts.size == lines + 1 and starts[0] == 0 and (np.diff(starts) >= 0).all()
        sound = sound and starts[lines] <= min(matrix.indices.size, len(matrix.data))
    elif kind == "coo":
        indices = list(zip(matrix.coords, shape))
    elif kind == "lil":
        indices = [(np.array([j for row in matrix.rows for j in row]), shape[1])]
    else:
        indices = []
    if not (sound and all(not at.size or 0 <= at.min() <= at.max() < end for at, end in indices)):
        raise ValueError("the indices of a sparse matrix point outside it")


cdef from_dense(const double[:, :] matrix):
    cdef int i, j, filled = 0, height = matrix.shape[0], width = matrix.shape[1]
    for i in range(height):
        for j in range(width):
            filled += matrix[i, j] != 0
    parts = np.empty(filled), np.empty(filled, INT), np.zeros(height + 1, INT)
    cdef double[::1] values = parts[0]
    cdef int[::1] columns = parts[1], ends = parts[2]
    filled = 0
    for i in range(height):
        for j in range(width):
            if matrix[i, j] != 0:
                values[filled], columns[filled], filled = matrix[i, j], j, filled + 1
        ends[i + 1] = filled
    return make_csr(*parts, (height, width))


def checked_csr(matrix, bint square=False, bint copy=False):
    """Any matrix as the kernels take it. Indices that point outside it raise `ValueError`."""
    if type(matrix) is np.ndarray and matrix.dtype is FLOAT and matrix.ndim == 2 and matrix.size < 2**30:
        matrix = from_dense(matrix)
    kind = getattr(matrix, "format", None)
    if kind is not None and not (kind == "csr" and matrix.indices.dtype is matrix.indptr.dtype is INT):
        require_sound(matrix)
    if kind != "csr":
        matrix, copy = csr_array(matrix), False
    if square and matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the matrix must be square, but its shape is {matrix.shape}")
    if max(matrix.data.size, *matrix.shape) >= 2**30:
        raise ValueError("a sparse matrix must have fewer than 2**30 entries, rows and columns")
    take = np.array if copy else np.ascontiguousarray
    data, indices = take(matrix.data, FLOAT), take(matrix.indices, INT)
    indptr = take(matrix.indptr, INT)
    cdef const int[::1] starts = indptr, columns = indices
    cdef int i, k, height = matrix.shape[0], width = matrix.shape[1]
    cdef bint ordered = True, sound = starts.shape[0] == height + 1 and starts[0] == 0
    sound = sound and starts[height] <= min(columns.shape[0], data.size)
    for i in range(height if sound else 0):
        if not starts[i] <= starts[i + 1] <= starts[height]:
            sound = False
            break
        for k in range(starts[i], starts[i + 1]):
            sound &= 0 <= columns[k] < width
            ordered &= k == starts[i] or columns[k - 1] < columns[k]
    if not sound:
        raise ValueError("the indices of a sparse matrix point outside it")
    if ordered and starts[height] == columns.shape[0] == data.size:
        if type(matrix) is csr_array and data is matrix.data and indices is matrix.indices:
            if indptr is matrix.indptr:
                return matrix
        return make_csr(data, indices, indptr, matrix.shape)
    matrix = csr_array((data, indices, indptr), shape=matrix.shape, copy=not copy)
    matrix.sum_duplicates()
    return matrix


def same_pattern(matrix, const int[::1] starts, const int[::1] columns):
    cdef const int[::1] own_starts = matrix.indptr, own_columns = matrix.indices
    return (
        own_starts.shape[0] == starts.shape[0]
        and own_columns.shape[0] == columns.shape[0]
        and memcmp(&own_starts[0], &starts[0], starts.shape[0] * sizeof(int)) == 0
        and (
            columns.shape[0] == 0
            or memcmp(&own_columns[0], &columns[0], columns.shape[0] * sizeof(int)) == 0
        )
    )


def combine(matrix, const double[::1] left, const double[::1] right, const double[::1] diagonal):
    """``diag(left) matrix diag(right) + diag(diagonal)``, of which each vector may be None.

    Zeros stay stored, so that the pattern does not depend on the vectors.
    """
    matrix = checked_csr(matrix, diagonal is not None)
    cdef const int[::1] starts = matrix.indptr, columns = matrix.indices
    cdef const double[::1] data = matrix.data
    cdef int i, k, filled = 0, height = matrix.shape[0]
    cdef bint due, add = diagonal is not None, scale = right is not None
    cdef double weight
    if (left is not None and left.shape[0] != height) or (add and diagonal.shape[0] != height) or (
        scale and right.shape[0] != matrix.shape[1]
    ):
        raise ValueError("the shapes do not match")
    room = starts[height] + add * height
    parts = np.empty(room), np.empty(room, INT), np.zeros(height + 1, INT)
    cdef double[::1] values = parts[0]
    cdef int[::1] indices = parts[1], ends = parts[2]
    with nogil:
        for i in range(height):
            due, weight = add, 1 if left is None else left[i]
            for k in range(starts[i], starts[i + 1]):
                if due and columns[k] > i:
                    values[filled], indices[filled], filled, due = diagonal[i], i, filled + 1, False
                values[filled] = weight * data[k] * (right[columns[k]] if scale else 1)
                indices[filled] = columns[k]
                if due and columns[k] == i:
                    values[filled], due = values[filled] + diagonal[i], False
                filled += 1
            if due:
                values[filled], indices[filled], filled = diagonal[i], i, filled + 1
            ends[i + 1] = filled
    return make_csr(parts[0][:filled], parts[1][:filled], parts[2], matrix.shape)
