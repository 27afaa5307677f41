"""What an element kernel knows of the mesh."""

from libc.string cimport memcpy

from pymoist.kernels.arrays cimport Block, block, block_of, integers


cdef class Sweep:
    """The columns that a kernel visits, and the tables it finds their neighbours and sizes in.

    order: the columns to write.
    warm_order: for kernels that carry values from cell to cell, a (column, written, place in its row) for each
        visit: the same columns row by row, after the unwritten ones on their low sides.
    neighbours: (column, 9), the column at offset (i, j) being at 3 (j + 1) + i + 1.
    far_faces: (column, 2), the column that stores the high face along x and along y.
    slots: the row of a staged array that holds each column. They may change, but must stay under `slot_count`.
    layer_tables: in double and in single precision.
    idle: a row of zeros. Kernels with staged arrays pass over the columns that have it for their slot.
    """

    def __init__(self, order, warm_order, neighbours, far_faces, slots, column_table, layer_tables, layers, idle):
        self.arrays = order, warm_order, neighbours, far_faces, slots, column_table, layer_tables
        self.count, self.visits, self.columns, self.layers = len(order), len(warm_order), len(neighbours), layers
        self.slot_count, self.idle = max(slots.max(), idle) + 1, idle
        self.row = warm_order[:, 2].max(initial=0) + 1
        self.order = integers(order, self.count)
        self.warm_order = integers(warm_order, 3 * self.visits)
        self.neighbours = integers(neighbours, 9 * self.columns)
        self.far_faces = integers(far_faces, 2 * self.columns)
        self.slots = integers(slots, self.columns)
        self.column_table = block(column_table, self.columns, 1, 1, False)
        self.layer_table = block(layer_tables[0], 1, 1, -1, False)
        self.single_layer_table = block_of(4, layer_tables[1], 1, 1, self.layer_table.stride, False)
        self.stride = self.layer_table.stride

    def paste(self, staged, source, places):
        """Copy row places[column] of `source` into a staged array, for those columns whose place is not negative."""
        cdef Py_ssize_t size = staged.itemsize
        cdef Block target = block_of(size, staged, self.slot_count, 1, self.stride, True)
        cdef Block origin = block_of(size, source, 0, target.planes, self.stride, False)
        cdef const int* place = integers(places, self.columns)
        cdef Py_ssize_t visit, column
        for visit in range(self.count):
            column = self.order[visit]
            if 0 <= place[column] < origin.rows and self.slots[column] != self.idle:
                memcpy(
                    <char*>target.data + size * self.slots[column] * target.step,
                    <char*>origin.data + size * place[column] * origin.step,
                    size * target.planes * self.stride,
                )
