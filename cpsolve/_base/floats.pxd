"""The numbers of a vector. A typed memoryview costs more to set up than a small loop to run."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer


cdef struct Floats:
    double* at
    Py_ssize_t size


cdef inline Floats floats(object vector, object dtype, Py_ssize_t size=-1) except *:
    """Valid for as long as the caller holds `vector`. `dtype` is NumPy's for floats."""
    cdef Py_buffer buffer
    cdef const double[::1] checked
    cdef Floats result
    PyObject_GetBuffer(vector, &buffer, PyBUF_C_CONTIGUOUS)
    result.at, result.size = <double*> buffer.buf, buffer.len // sizeof(double)
    cdef bint plain = buffer.ndim == 1
    PyBuffer_Release(&buffer)
    if not (plain and getattr(vector, "dtype", None) is dtype):
        checked = vector  # raises unless it holds floats after all
    if size >= 0 and result.size != size:
        raise ValueError(f"expected a vector of {size} entries, got {result.size}")
    return result
