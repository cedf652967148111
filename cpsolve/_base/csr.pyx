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


def to_dense(matrix):
    """The entries of a CSR matrix that is known to be sound."""
    cdef const int[::1] starts = matrix.indptr, columns = matrix.indices
    cdef const double[::1] data = matrix.data
    result = np.zeros(matrix.shape)
    cdef double[:, ::1] dense = result
    cdef int i, k
    for i in range(dense.shape[0]):
        for k in range(starts[i], starts[i + 1]):
            dense[i, columns[k]] += data[k]
    return result


def sparse_affine(matrix, vector, offset):
    """``matrix @ vector + offset``, for a CSR matrix that is known to be sound."""
    cdef const int[::1] starts = matrix.indptr, columns = matrix.indices
    cdef const double[::1] data = matrix.data, x = np.ascontiguousarray(vector, FLOAT)
    if (offset.size, x.shape[0]) != matrix.shape:
        raise ValueError("the shapes do not match")
    result = offset.copy()
    cdef double[::1] out = result
    cdef double total
    cdef int i, k
    with nogil:
        for i in range(out.shape[0]):
            total = 0
            for k in range(starts[i], starts[i + 1]):
                total += data[k] * x[columns[k]]
            out[i] += total
    return result


cdef bint is_sound(const int[::1] starts, const int[::1] columns, Py_ssize_t stored, int height,
                   unsigned int width) noexcept:
    """The loops here and in `is_ordered` have no branch, so that the compiler can vectorize them."""
    cdef int i, k, faults = 0
    if starts.shape[0] != height + 1 or starts[0] != 0:
        return False
    for i in range(height):
        faults += starts[i] > starts[i + 1]
    if faults or starts[height] > min(columns.shape[0], stored):
        return False
    for k in range(starts[height]):
        faults += <unsigned int> columns[k] >= width
    return not faults


cdef bint is_ordered(const int[::1] starts, const int[::1] columns) noexcept:
    """Whether the columns fail to rise only where a row begins."""
    cdef int i, k, descents = 0
    for k in range(1, columns.shape[0]):
        descents += columns[k - 1] >= columns[k]
    for i in range(1, starts.shape[0] - 1):
        if 0 < starts[i] < starts[i + 1]:
            descents -= columns[starts[i] - 1] >= columns[starts[i]]
    return not descents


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
    cdef int height = matrix.shape[0]
    if not is_sound(starts, columns, data.size, height, matrix.shape[1]):
        raise ValueError("the indices of a sparse matrix point outside it")
    if starts[height] == columns.shape[0] == data.size and is_ordered(starts, columns):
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
    cdef int i, k, height = matrix.shape[0]
    if (left is not None and left.shape[0] != height) or (
        diagonal is not None and diagonal.shape[0] != height
    ) or (right is not None and right.shape[0] != matrix.shape[1]):
        raise ValueError("the shapes do not match")
    result = matrix.data.copy()
    cdef double[::1] values = result
    cdef double weight
    for i in range(0 if left is None else height):
        weight = left[i]
        for k in range(starts[i], starts[i + 1]):
            values[k] *= weight
    for k in range(0 if right is None else values.shape[0]):
        values[k] *= right[columns[k]]
    if diagonal is None:
        return make_csr(result, matrix.indices.copy(), matrix.indptr.copy(), matrix.shape)
    return make_csr(*with_diagonal(values, columns, starts, diagonal), matrix.shape)


cdef tuple with_diagonal(const double[::1] data, const int[::1] columns, const int[::1] starts,
                         const double[::1] diagonal):
    """The three arrays of the matrix to which the diagonal has been added."""
    cdef int i, k, end, filled = 0, height = diagonal.shape[0]
    room = starts[height] + height
    parts = np.empty(room), np.empty(room, INT), np.zeros(height + 1, INT)
    cdef double[::1] values = parts[0]
    cdef int[::1] indices = parts[1], ends = parts[2]
    with nogil:
        for i in range(height):
            k, end = starts[i], starts[i + 1]
            while k < end and columns[k] < i:
                values[filled], indices[filled], filled, k = data[k], columns[k], filled + 1, k + 1
            values[filled], indices[filled], filled = diagonal[i], i, filled + 1
            if k < end and columns[k] == i:
                values[filled - 1], k = data[k] + diagonal[i], k + 1
            while k < end:
                values[filled], indices[filled], filled, k = data[k], columns[k], filled + 1, k + 1
            ends[i + 1] = filled
    return parts[0][:filled], parts[1][:filled], parts[2]
