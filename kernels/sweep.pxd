from pymoist.kernels.arrays cimport Block


cdef class Sweep:
    cdef readonly Py_ssize_t count, visits, columns, slot_count, layers, stride, row, idle
    cdef const int* order
    cdef const int* warm_order
    cdef const int* neighbours
    cdef const int* far_faces
    cdef const int* slots
    cdef Block column_table
    cdef Block layer_table
    cdef Block single_layer_table
    cdef object arrays
