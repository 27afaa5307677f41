# Checked access to NumPy arrays. Typed memoryviews would do, but add seconds to the build of every module.

from cpython.buffer cimport PyBUF_RECORDS, PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer

from pymoist.kernels.simd cimport real


cdef struct Block:
    # Numbers indexed by (row, plane, layer); the planes of a row are contiguous.
    real* data
    Py_ssize_t step
    Py_ssize_t rows
    Py_ssize_t planes
    Py_ssize_t stride


cdef inline Block block(array, Py_ssize_t rows, Py_ssize_t planes, Py_ssize_t stride, bint written) except *:
    """A view of an array of reals with at least these rows and planes, and this stride (any, if negative)."""
    return block_of(sizeof(real), array, rows, planes, stride, written)


cdef inline Block block_of(
    Py_ssize_t size, array, Py_ssize_t rows, Py_ssize_t planes, Py_ssize_t stride, bint written
) except *:
    """The same for numbers of this size in bytes. The caller casts the data."""
    cdef Py_buffer view
    cdef Block found
    PyObject_GetBuffer(array, &view, PyBUF_RECORDS if written else PyBUF_RECORDS_RO)
    cdef bint fits = view.ndim == 3 and view.itemsize == size and view.format[0] in b"df"
    if fits:
        found.data = <real*>view.buf
        found.step = view.strides[0] // size
        found.rows, found.planes, found.stride = view.shape[0], view.shape[1], view.shape[2]
        fits = (
            found.rows >= rows and found.planes >= planes and (stride < 0 or found.stride == stride)
            and (found.stride == 1 or view.strides[2] == size)
            and (found.planes == 1 or view.strides[1] == size * found.stride)
        )
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(
            f"a kernel needs float{8 * size} of shape ({rows}+, {planes}+, {stride}), not {array.dtype} {array.shape}"
        )
    return found


cdef inline const int* integers(array, Py_ssize_t size) except? NULL:
    """The data of a contiguous array of at least this many 32-bit integers."""
    cdef Py_buffer view
    if array.dtype != "int32" or array.size < size or not array.flags.c_contiguous:
        raise ValueError(f"a kernel needs {size} contiguous 32-bit integers")
    PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO)
    cdef const int* data = <const int*>view.buf
    PyBuffer_Release(&view)
    return data
