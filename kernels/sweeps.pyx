"""A step of finite-volume transport in one tile of a box, for fields that share their volumes.

    half a vertical sweep,   the mean of x then y and of y then x,   the other half

Each sweep moves the volumes' masses too. `pymoist.transport.swept` has the method. Rows of columns pass through
all six sweeps while they are in the cache, and those around the tile take the sweeps that the tile will need.

In the first ring of rows, a column's record is followed by the air's Fx, Fy and second Fz.
"""

from libc.string cimport memcpy

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.simd cimport vec
from pymoist.kernels.single_sweeps cimport DEPTH, LINES, PADDING, Tile, across, lift, line, trace_back, update

cdef enum:
    MARGIN = 7  # of the tables, around a rank's columns
    MOST_FIELDS = 8

MARGINS, FIELDS_AT_ONCE, WORK_LINES = MARGIN, MOST_FIELDS, LINES


cdef inline void combine(
    double* out, const double* a, double of_a, const double* b, double of_b, Py_ssize_t size
) noexcept:
    cdef Py_ssize_t k
    for k in range(0, size, 4):
        v.store(out + k, of_a * v.load(a + k) + of_b * v.load(b + k))


cdef inline double total(const double* values, Py_ssize_t size) noexcept:
    cdef Py_ssize_t k
    cdef double found = 0
    for k in range(size):
        found += values[k]
    return found


cdef class Sweeps:
    """The sweeps of a rank's rectangle of columns.

    `places` is (5, row, x) with MARGIN more on each side, or one row in a slice. It has where each cell is stored;
    where its low faces along x and y are; and their signs, which are -1 in a wall's mirror image and 0 on the wall.
    `open_ends` says for each side of the rectangle, low and high along x and then y, whether it is an open side.
    """

    cdef Tile tile
    cdef object _places
    cdef const int* places
    cdef Py_ssize_t dim, nx, ny, pitch, planes, shifted_along, partner, traced, counted
    cdef bint open_ends[4]
    cdef Block air, fluxes, ledger
    cdef Block sources[MOST_FIELDS]
    cdef Block targets[MOST_FIELDS]
    cdef const double* table
    cdef const double* layers
    cdef const double* scales
    cdef const double* volumes

    def __init__(self, places, Py_ssize_t dim, open_ends):
        self._places, self.places, self.dim = places, integers(places, places.size), dim
        self.pitch, self.planes = places.shape[2], places.shape[1] * places.shape[2]
        self.nx, self.ny = places.shape[2] - 2 * MARGIN, places.shape[1] - 2 * MARGIN * (dim == 3)
        self.open_ends = open_ends

    @staticmethod
    def work_size(Py_ssize_t fields, Py_ssize_t width, Py_ssize_t reach):
        """The planes of work space for a tile."""
        return (width + 2 * reach + 1) * (2 * reach * (2 * fields + 5) + 6 * (fields + 1))

    def run(
        self, targets, sources, air, Py_ssize_t shifted_along, tables, Py_ssize_t reach, work, lines, Py_ssize_t width,
        bint bounded=False, Py_ssize_t traced=0, fluxes=None, ledger=None, Py_ssize_t counted=0
    ):
        """Transport fields of one plane each. Returns the most air that was out of reach, and minus the least mass.

        Args:
            air: what passes the low faces (along each horizontal axis, and in each vertical sweep), and the masses.
            shifted_along: the axis on whose faces the fields lie, or -1 for the cells.
            tables: that of these volumes; that of the layers; what turns the first field into what is carried, and
                back; and the cells' volumes.
            traced: 1 if the last field is traced back in the vertical.
            fluxes: in place of the one field's answer, what passes the faces, laid out like `air`.
            ledger: (column, 1, 1), to which is added what the first `counted` fields lose through open sides.
        """
        cdef Tile* t = &self.tile
        cdef Py_ssize_t field, first, rows = air.shape[0], stride = air.shape[2]
        if not 0 < len(sources) <= MOST_FIELDS or not 3 <= reach < MARGIN:
            raise ValueError("too many fields, or too long a reach")
        t.n, t.stride, t.reach, t.bounded, t.left, t.emptied = len(sources), stride, reach, bounded, 0.0, -1e300
        t.lines = block(lines, 1, 2 * LINES + 1, stride + 4, True).data
        self.air, self.shifted_along = block(air, rows, self.dim + 2, stride, False), shifted_along
        self.partner = -1 if shifted_along == 0 else -self.pitch if shifted_along == self.dim - 2 else 0
        self.traced, self.counted, self.fluxes.data = traced, counted, NULL
        for field in range(t.n):
            self.sources[field] = block(sources[field], rows, 1, stride, False)
            self.targets[field] = block(targets[field], rows, 1, stride, True)
        self.table = block(tables[0], 1, DEPTH + 1, stride, False).data
        self.layers = block(tables[1], 1, DEPTH + 1, stride, False).data
        self.scales = block(tables[2], 1, 2, stride, False).data
        self.volumes = block(tables[3], 1, 1, stride, False).data
        if fluxes is not None:
            self.fluxes = block(fluxes, rows, self.dim + 1, stride, True)
        if counted:
            self.ledger = block(ledger, rows, 1, 1, True)
        cdef double* space = block(work, 1, Sweeps.work_size(t.n, width, reach), stride, True).data
        cdef unsigned mode = v.flush_subnormals()
        for first in range(0, self.nx, width):
            self.one_tile(space, first, min(width, self.nx - first))
        v.restore_subnormals(mode)
        return t.left, t.emptied

    cdef inline Py_ssize_t place(self, Py_ssize_t i, Py_ssize_t j) noexcept:
        return (j + MARGIN * (self.dim == 3)) * self.pitch + i + MARGIN

    cdef inline void air_of(self, double* out, Py_ssize_t place, Py_ssize_t plane, Py_ssize_t kind) noexcept:
        """A plane of the air for these volumes: the mean of the two cells that each lies in."""
        cdef const int* rows = self.places + kind * self.planes + place
        cdef const int* signs = rows + 2 * self.planes
        cdef const double* data = self.air.data + plane * self.tile.stride
        cdef const double* other = data + rows[self.partner] * self.air.step - (self.shifted_along == self.dim - 1)
        cdef double own = 0.5 * signs[0] if kind else 0.5, its = 0.5 * signs[self.partner] if kind else 0.5
        combine(out, data + rows[0] * self.air.step, own, other, its, self.tile.stride)

    cdef void begin(self, double* record, Py_ssize_t i, Py_ssize_t j, bint owned) noexcept:
        """Fetch a column, and take its first vertical sweep."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t k, field, stride = t.stride, place = self.place(i, j), dim = self.dim
        cdef Py_ssize_t kind = 1 + self.shifted_along if self.partner else 0
        cdef Py_ssize_t row = self.places[kind * self.planes + place]
        cdef double sign = self.places[(kind + 2) * self.planes + place] if kind else 1.0
        cdef double* air = record + (t.n + 1) * stride
        cdef const double* source = self.sources[0].data + row * self.sources[0].step
        v.prefetch(self.air.data + self.places[place + 1] * self.air.step, (dim + 2) * stride // 8)
        for field in range(t.n):
            v.prefetch(self.sources[field].data + self.places[place + 1] * self.sources[field].step, stride // 8 + 1)
        self.air_of(record, place, dim + 1, 0)
        for k in range(0, stride, 4):
            v.store(record + k, v.load(record + k) + v.load(self.table + PADDING * stride + k))
            v.store(record + stride + k, sign * v.load(source + k) * v.load(self.scales + k))
        for field in range(1, t.n):
            memcpy(record + (1 + field) * stride, self.sources[field].data + row * self.sources[field].step, 8 * stride)
        self.air_of(air, place, dim - 1, 0)
        lift(t, record, air, self.table, t.n - self.traced)
        if self.fluxes.data and owned:
            memcpy(self.fluxes.data + row * self.fluxes.step + (dim - 1) * stride, line(t, 8), 8 * stride)
        if self.traced:
            source = self.air.data + row * self.air.step
            memcpy(line(t, 7), source + (dim + 1) * stride, 8 * stride)
            trace_back(t, record + t.n * stride, source + (dim - 1) * stride, self.layers)
        self.air_of(air, place, 0, 1)
        if dim == 3:
            self.air_of(air + stride, place, 1, 2)
        if owned:
            self.air_of(air + 2 * stride, place, dim, 0)

    cdef void end(self, double* record, const double* air, Py_ssize_t i, Py_ssize_t j) noexcept:
        """Take a column's last sweep, and store it."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t k, field, stride = t.stride, place = self.place(i, j), row = self.places[place], dim = self.dim
        cdef double sign = self.places[(3 + self.shifted_along) * self.planes + place] if self.partner else 1.0
        cdef const double* rising = self.air.data + row * self.air.step + dim * stride
        cdef double* target = self.targets[0].data + row * self.targets[0].step
        cdef vec last
        lift(t, record, air, self.table, t.n - self.traced)
        if self.fluxes.data:
            memcpy(self.fluxes.data + row * self.fluxes.step + dim * stride, line(t, 8), 8 * stride)
            return
        if self.traced:
            for k in range(0, stride, 4):  # a cell's mass ends as far below its volume as it began above it
                last = 2.0 * v.load(self.volumes + k) - v.load(rising + stride + k)
                v.store(line(t, 7) + k, last + v.load(rising + k + 1) - v.load(rising + k))
            trace_back(t, record + t.n * stride, rising, self.layers)
        for k in range(0, stride, 4):
            v.store(target + k, sign * v.load(record + stride + k) * v.load(self.scales + stride + k))
        for field in range(1, t.n):
            memcpy(self.targets[field].data + row * self.targets[field].step, record + (1 + field) * stride, 8 * stride)

    cdef inline void note(
        self, const double* passed, double share, bint first, Py_ssize_t axis, Py_ssize_t i, Py_ssize_t j, bint last
    ) noexcept:
        """Keep a share of what passes the low face of a column. The `last` is the next tile's or the next rank's."""
        cdef Py_ssize_t stride = self.tile.stride, place = self.place(i, j), along = j if axis else i
        cdef bint low = along == 0 and self.open_ends[2 * axis]
        cdef bint high = along == (self.ny if axis else self.nx) and self.open_ends[2 * axis + 1]
        cdef double* kept
        if self.fluxes.data and (high or not last):
            kept = self.fluxes.data + self.places[(1 + axis) * self.planes + place] * self.fluxes.step + axis * stride
            combine(kept, passed, share, passed if first else kept, 0.0 if first else 1.0, stride)
        if self.counted and (low or high):
            kept = self.ledger.data + self.places[place] * self.ledger.step
            kept[0] += (share if high else -share) * total(passed, self.counted * stride)

    cdef void along_x(
        self, double* out, double* row, Py_ssize_t step, const double* airs, Py_ssize_t air_step, double* passed,
        Py_ssize_t first, Py_ssize_t width, Py_ssize_t j, bint again
    ) noexcept:
        """Sweep a row of records into `out`. `again`, it is the second of the two orders, and `out` gets their mean."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t i, k, size = t.n * t.stride
        cdef double* cells[2 * MARGIN]
        cdef double* target
        cdef const double* air
        for i in range(width + 1):
            for k in range(-t.reach, t.reach):
                cells[MARGIN + k] = row + (i + k) * step
            air = airs + i * air_step
            across(t, passed + i % 2 * size, cells + MARGIN, air)
            if 0 <= j < self.ny:
                self.note(passed + i % 2 * size, 1.0 / (self.dim - 1), not again, 0, first + i, j, i == width)
            if i:
                target = out + (i - 1) * (size + t.stride)
                update(
                    t, target, cells[MARGIN - 1], air - air_step, air, passed + (i - 1) % 2 * size,
                    passed + i % 2 * size, target if again else NULL
                )

    cdef void along_y(
        self, double* out, double** rows, Py_ssize_t step, double** airs, Py_ssize_t air_step, double* passed,
        Py_ssize_t start, Py_ssize_t stop, Py_ssize_t first, Py_ssize_t width, Py_ssize_t face, bint again
    ) noexcept:
        """What passes a row of low faces, and from it and the last, the row of records before them."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t i, k, size = t.n * t.stride
        cdef double* cells[2 * MARGIN]
        cdef double* new
        for i in range(start, stop):
            for k in range(-t.reach, t.reach):
                cells[MARGIN + k] = rows[k] + i * step
            new = passed + (2 * (i - start) + face % 2) * size
            across(t, new, cells + MARGIN, airs[0] + i * air_step)
            if 0 <= i < width:
                self.note(new, 0.5, not again, 1, first + i, face, face == self.ny)
            if face:
                update(
                    t, out + i * (size + t.stride), cells[MARGIN - 1], airs[-1] + i * air_step,
                    airs[0] + i * air_step, new + (1 - 2 * (face % 2)) * size, new, NULL
                )

    cdef void one_tile(self, double* space, Py_ssize_t first, Py_ssize_t width) noexcept:
        cdef Tile* t = &self.tile
        cdef Py_ssize_t i, j, k, face, reach = t.reach, stride = t.stride, count = width + 2 * reach + 1
        cdef Py_ssize_t short_step = (t.n + 1) * stride, step = short_step + 3 * stride,
        around = reach * (self.dim == 3)
        cdef double* lifted = space + reach * step  # rings of rows: after the first sweep, and after that along x
        cdef double* moved = space + 2 * reach * count * step
        cdef double* rest = moved + 2 * reach * count * short_step
        cdef double* turned = rest + reach * short_step  # a row after the sweep along y
        cdef double* done = rest + count * short_step
        cdef double* passed = rest + 2 * count * short_step
        cdef double* lifted_rows[2 * MARGIN]
        cdef double* moved_rows[2 * MARGIN]
        cdef double* air_rows[2]
        cdef double* row
        for j in range(-around, self.ny + around):
            k = (j + 2 * reach) % (2 * reach)
            row = lifted + k * count * step
            for i in range(-reach, width + reach):
                self.begin(row + i * step, first + i, j, 0 <= i < width and 0 <= j < self.ny)
            self.along_x(
                moved + k * count * short_step if around else done, row, step, row + short_step, step,
                passed + 4 * count * t.n * stride, first, width, j, False
            )
            face = j - reach + 1
            if around and face >= 0:
                for k in range(-reach, reach):
                    lifted_rows[MARGIN + k] = lifted + (face + k + 2 * reach) % (2 * reach) * count * step
                    moved_rows[MARGIN + k] = moved + (face + k + 2 * reach) % (2 * reach) * count * short_step
                row = lifted_rows[MARGIN - 1]
                air_rows[0], air_rows[1] = row + short_step + stride, lifted_rows[MARGIN] + short_step + stride
                self.along_y(
                    turned, lifted_rows + MARGIN, step, air_rows + 1, step, passed, -reach, width + reach, first, width,
                    face, False
                )
                self.along_y(
                    done, moved_rows + MARGIN, short_step, air_rows + 1, step, passed + 2 * count * t.n * stride, 0,
                    width, first, width, face, True
                )
                if face:
                    self.along_x(
                        done, turned, short_step, row + short_step, step, passed + 4 * count * t.n * stride, first,
                        width, face - 1, True
                    )
            if face > 0 or not around:
                k = face - 1 if around else 0
                for i in range(width):
                    self.end(done + i * short_step, row + i * step + short_step + 2 * stride, first + i, k)
