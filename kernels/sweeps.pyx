"""A step of finite-volume transport on a rectangle of columns, for fields that share their volumes.

    half a vertical sweep,   the mean of x then y and of y then x,   the other half

Each sweep moves the volumes' masses too. `pymoist.transport.swept` has the method. The rectangle is cut into tiles
along x. A tile's rows pass through all six sweeps while they are in the cache, and the columns around it take the
sweeps that it will need. A field that is zero in all the rows at hand is passed over.
"""

from libc.string cimport memset

from pymoist.kernels cimport inlined  # no-cython-lint
from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, block_of, integers
from pymoist.kernels.simd cimport LANES, real, vec
from pymoist.kernels.single_sweeps cimport AIR, PADDING, RISEN, WHOLE, Cells, Tile, cross, lift, line, update

cdef enum:
    MARGIN = 7  # of the tables, around a rank's columns
    MOST_FIELDS = 8
    CHUNK = 1536  # bytes of a plane that a sweep takes at once
    AHEAD = 4  # how many columns early their data is asked for
    SEEN_ALONG_Y = 5  # a plane of `places`

MARGINS, FIELDS_AT_ONCE = MARGIN, MOST_FIELDS


cdef inline Py_ssize_t chunk_columns(Py_ssize_t stride) noexcept:
    return max(1, CHUNK // <Py_ssize_t>sizeof(real) // stride)


cdef inline Block table_of(array, Py_ssize_t planes, Py_ssize_t stride) except *:
    """One row stands for all columns."""
    cdef Block found = block(array, 1, planes, stride, False)
    found.step *= found.rows > 1
    return found


cdef struct Pair:  # a plane of the air in the two cells that a shifted volume lies in
    const char* own
    const char* other
    real of_own
    real of_other


cdef inline vec mean(Pair p, Py_ssize_t k, bint narrow) noexcept:
    if narrow:
        return p.of_own * v.load_floats(<float*>p.own + k) + p.of_other * v.load_floats(<float*>p.other + k)
    return p.of_own * v.load(<real*>p.own + k) + p.of_other * v.load(<real*>p.other + k)


cdef inline double total(const real* values, Py_ssize_t size) noexcept:
    cdef Py_ssize_t k
    cdef double found = 0
    for k in range(size):
        found += values[k]
    return found


cdef class Sweeps:
    """The sweeps of a rank's rectangle of columns.

    `places` is (6, row, x) with MARGIN more on each side, or one row in a slice. It has where each cell is stored;
    where its low faces along x and y are; and their signs, which are -1 in a wall's mirror image and 0 on the wall.
    The last plane has the cells as a sweep along y sees them, which differ only beyond a corner of the cube.
    `open_ends` says for each side of the rectangle, low and high along x and then y, whether it is an open side.
    """

    cdef Tile tile
    cdef object _places
    cdef const int* places
    cdef Py_ssize_t dim, nx, ny, pitch, planes, shifted_along, partner, level, counted, chunk, first, width
    cdef bint open_ends[4]
    cdef bint narrow_air
    cdef Block air, density, fluxes, ledger, scales, volumes
    cdef Block sources[MOST_FIELDS]
    cdef Block targets[MOST_FIELDS]
    cdef Py_ssize_t along_row[2 * MARGIN]
    cdef Py_ssize_t last_held[MOST_FIELDS]
    cdef const real* table

    def __init__(self, places, Py_ssize_t dim, open_ends):
        self._places, self.places, self.dim = places, integers(places, places.size), dim
        self.pitch, self.planes = places.shape[2], places.shape[1] * places.shape[2]
        self.nx, self.ny = places.shape[2] - 2 * MARGIN, places.shape[1] - 2 * MARGIN * (dim == 3)
        self.open_ends = open_ends

    def work_size(self, Py_ssize_t fields, Py_ssize_t width, Py_ssize_t reach, Py_ssize_t stride):
        """The columns of work space for a tile."""
        planes = (4 * reach + 2) * (fields + 1) + 2 * (reach + 1) + 5 * fields if self.dim == 3 else 3 * fields + 4
        return planes * (width + 2 * reach + 1) + (RISEN + fields) * (chunk_columns(stride) + 1) + 2

    def run(
        self, targets, sources, air, Py_ssize_t shifted_along, tables, Py_ssize_t reach, work, Py_ssize_t width,
        bint bounded=False, Py_ssize_t level=0, fluxes=None, density=None, ledger=None, Py_ssize_t counted=0,
        leeway=None
    ):
        """Transport fields of one plane each. False if air came from out of reach, or a volume was emptied.

        Args:
            air: what passes the low faces (along each horizontal axis, and in each vertical sweep), and the masses.
            shifted_along: the axis on whose faces the fields lie, or -1 for the cells.
            tables: that of these volumes; what turns the first field into what is carried, and its change back; and
                the cells' volumes. The last two may have a row for each column.
            level: 1 if the last field takes the horizontal sweeps alone.
            fluxes: in place of the last field's answer, what passes the faces, laid out like `air`.
            density: gives the masses, for volumes on the levels. The air may then be of floats.
            ledger: (column, 1, 1), to which is added what the first `counted` fields lose through open sides.
            leeway: (1, 2, layer), the shares of the steps to the cells below and above that widen a sideways bound.
        """
        cdef Tile* t = &self.tile
        cdef Py_ssize_t field, rows = air.shape[0], stride = air.shape[2]
        if not 0 < len(sources) <= MOST_FIELDS or not 3 <= reach < MARGIN:
            raise ValueError("too many fields, or too long a reach")
        t.n, t.stride, t.reach, t.bounded, t.outrun, t.emptied = len(sources), stride, reach, bounded, False, -1.0
        t.leeway = block(leeway, 1, 2, stride, False).data if bounded and leeway is not None else NULL
        self.chunk, self.shifted_along = chunk_columns(stride), shifted_along
        self.partner = -1 if shifted_along == 0 else -self.pitch if shifted_along == self.dim - 2 else 0
        self.level, self.counted, self.fluxes.data, self.density.data = level, counted, NULL, NULL
        self.narrow_air = density is not None and air.itemsize < sizeof(real)
        self.air = block_of(
            4 if self.narrow_air else sizeof(real), air, rows, self.dim + 1 + (density is None), stride, False
        )
        for field in range(t.n):
            self.sources[field] = block(sources[field], rows, 1, stride, False)
            self.targets[field] = block(targets[field], rows, 1, stride, True)
        self.table = block(tables[0], 1, WHOLE + 1, stride, False).data
        self.scales, self.volumes = table_of(tables[1], 2, stride), table_of(tables[2], 1, stride)
        if fluxes is not None:
            self.fluxes = block(fluxes, rows, self.dim + 1, stride, True)
        if density is not None:
            self.density = block(density, rows, 1, stride, False)
        if counted:
            self.ledger = block_of(8, ledger, rows, 1, 1, True)
        for field in range(2 * MARGIN):
            self.along_row[field] = (field - MARGIN) * stride
        cdef Py_ssize_t size = self.work_size(t.n, width, reach, stride)
        cdef real* space = block(work, size, 1, stride, True).data
        t.lines, t.line, t.plane = space + stride, (self.chunk + 1) * stride, (width + 2 * reach + 1) * stride
        memset(space, 0, (stride + (RISEN + t.n) * t.line) * sizeof(real))
        cdef unsigned mode = v.flush_subnormals()
        for field from 0 <= field < self.nx by width:
            self.first, self.width = field, min(width, self.nx - field)
            self.one_tile(line(t, RISEN + t.n) + reach * stride)
        v.restore_subnormals(mode)
        return not t.outrun and t.emptied < 0

    cdef inline Py_ssize_t place(self, Py_ssize_t i, Py_ssize_t j) noexcept:
        return (j + MARGIN * (self.dim == 3)) * self.pitch + self.first + i + MARGIN

    cdef inline Pair pair(self, const int* rows, const int* signs, Py_ssize_t plane) noexcept:
        cdef Py_ssize_t size = 4 if self.narrow_air else sizeof(real), start = plane * self.tile.stride
        cdef Pair found
        found.own = <char*>self.air.data + size * (rows[0] * self.air.step + start)
        start -= self.shifted_along == self.dim - 1
        found.other = <char*>self.air.data + size * (rows[self.partner] * self.air.step + start)
        found.of_own, found.of_other = 0.5, 0.5
        if signs:
            found.of_own, found.of_other = 0.5 * signs[0], 0.5 * signs[self.partner]
        return found

    cdef inline void fetch_air(
        self, real* masses, real* airs, real* rising, const int* places, const int* cells, Py_ssize_t later
    ) noexcept:
        """A column's masses, and the air through its low faces. The processor needs help to find the `later` one."""
        cdef Py_ssize_t k, planes = self.planes, stride = self.tile.stride, plane = self.tile.plane, dim = self.dim
        cdef bint narrow = self.narrow_air
        cdef Pair x = self.pair(places + planes, places + 3 * planes, 0), z = self.pair(cells, NULL, dim - 1)
        cdef Pair y = self.pair(places + 2 * planes, places + 4 * planes, 1) if dim == 3 else x
        cdef Pair mass = self.pair(cells, NULL, dim + 1)
        cdef const char* ahead = <char*>self.air.data + (4 if narrow else sizeof(real)) * later * self.air.step
        cdef const real* rho = self.density.data + cells[0] * self.density.step
        cdef const real* volumes = self.volumes.data + cells[0] * self.volumes.step
        cdef const real* padding = self.table + PADDING * stride
        cdef vec own, lower = v.splat(0.0)
        if not self.density.data:
            for k from 0 <= k < stride by LANES:
                v.prefetch(<const real*>ahead + 5 * k, v.cache_lines(5 * v.VECTOR))
                v.store(masses + k, mean(mass, k, False) + v.load(padding + k))
                v.store(airs + k, mean(x, k, False))
                v.store(airs + plane + k, mean(y, k, False))
                v.store(rising + k, mean(z, k, False))
            return
        for k from 0 <= k < stride by LANES:
            v.prefetch(ahead + 4 * k * (4 if narrow else sizeof(real)), v.cache_lines(4 * v.VECTOR))
            v.prefetch(rho + (later - cells[0]) * self.density.step + k, 1)
            own = v.load(rho + k) * v.load(volumes + k)
            v.store(masses + k, 0.5 * (own + v.shift_up(lower, own)) + v.load(padding + k))
            v.store(airs + k, mean(x, k, narrow))
            v.store(airs + plane + k, mean(y, k, narrow))
            v.store(rising + k, mean(z, k, narrow))
            lower = own

    cdef inline void fetch(self, real* record, Py_ssize_t row, Py_ssize_t later, real sign, Py_ssize_t j) noexcept:
        """A column's fields."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t k, field, stride = t.stride, ahead = (later - row) * self.sources[0].step
        cdef const real* source = self.sources[0].data + row * self.sources[0].step
        cdef const real* scales = self.scales.data + row * self.scales.step
        cdef vec size
        record += t.plane
        for k from 0 <= k < stride by LANES:
            v.prefetch(source + ahead + k, 1)
            v.store(record + k, sign * v.load(source + k) * v.load(scales + k))
        for field in range(1, t.n):
            record, source = record + t.plane, self.sources[field].data + row * self.sources[field].step
            size, ahead = v.splat(0.0), (later - row) * self.sources[field].step
            for k from 0 <= k < stride by LANES:
                v.prefetch(source + ahead + k, 1)
                size = size + v.vabs(v.load(source + k))
                v.store(record + k, v.load(source + k))
            if v.any_lane(v.less(v.splat(0.0), v.vmin(size, v.splat(1.0)))):  # a NaN counts
                self.last_held[field], t.moving = j, t.moving | 1 << field

    cdef void rise(self, real* record, const int* rows, Py_ssize_t count, bint second, bint owned) noexcept:
        """A vertical sweep of so many columns, whose air is in the line AIR."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t i, k, stride = t.stride, plane = self.dim - 1 + second
        cdef real* kept
        lift(t, record, count * stride, self.table, t.moving & ~(self.level << (t.n - 1)))
        for i in range(count if owned and self.fluxes.data else 0):
            kept = self.fluxes.data + rows[i] * self.fluxes.step + plane * stride
            for k from 0 <= k < stride by LANES:
                v.store(kept + k, v.load(line(t, RISEN + t.n - 1) + i * stride + k - 1))

    cdef void begin(
        self, real* row, real* airs, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t j, Py_ssize_t seen, bint owned
    ) noexcept:
        """Fetch some columns of a row, and take their first vertical sweep. `seen` is their plane of `places`."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t i, first, last, later, stride = t.stride, planes = self.planes
        cdef real sign
        cdef real* rising
        cdef const int* places = self.places + self.place(0, j)
        cdef const int* cells = places + seen * planes
        cdef const int* stores = places + (1 + self.shifted_along) * planes if self.partner else cells
        for first from start <= first < stop by self.chunk:
            last = min(first + self.chunk, stop)
            for i in range(first, last):
                later, sign = cells[min(i + AHEAD, self.width + t.reach - 1)], 1
                if self.partner:
                    sign = stores[i + 2 * planes]
                rising = line(t, AIR) + (i - first) * stride
                self.fetch_air(row + i * stride, airs + i * stride, rising, places + i, cells + i, later)
                self.fetch(row + i * stride, stores[i], later, sign, j)
            self.rise(row + first * stride, cells + first, last - first, False, owned)

    cdef void end(self, real* row, Py_ssize_t j) noexcept:
        """Take a row's last sweep, and store it."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t i, k, first, last, field, stride = t.stride, fields = t.n - (self.fluxes.data != NULL)
        cdef const int* rows = self.places + self.place(0, j)
        cdef const real* q
        cdef const real* source
        cdef const real* scales
        cdef real* target
        cdef real sign
        cdef bint narrow = self.narrow_air
        cdef Pair rising
        cdef vec old, new, carried
        for first from 0 <= first < self.width by self.chunk:
            last = min(first + self.chunk, self.width)
            for i in range(first, last):
                rising, target = self.pair(rows + i, NULL, self.dim), line(t, AIR) + (i - first) * stride
                for k from 0 <= k < stride by LANES:
                    v.store(target + k, mean(rising, k, narrow))
                for field in range(fields):
                    target = self.targets[field].data + rows[i] * self.targets[field].step
                    v.prefetch(target, v.cache_lines(stride * sizeof(real)))
            self.rise(row + first * stride, rows + first, last - first, True, True)
            for i in range(first, last if fields else 0):
                q, scales = row + t.plane + i * stride, self.scales.data + rows[i] * self.scales.step
                source = self.sources[0].data + rows[i] * self.sources[0].step
                target = self.targets[0].data + rows[i] * self.targets[0].step
                sign = rows[(3 + self.shifted_along) * self.planes + i] if self.partner else 1
                for k from 0 <= k < stride by LANES:
                    old, new = v.load(source + k), v.load(q + k)
                    carried = old * v.load(scales + k)
                    # Fused with the product, the difference alone would show the rounding of air that has not moved.
                    new = v.keep(v.less(v.vmin(new, carried), v.vmax(new, carried)), new - carried)
                    v.store(target + k, sign * (old + new * v.load(scales + stride + k)))
                for field in range(1, fields):
                    q, target = q + t.plane, self.targets[field].data + rows[i] * self.targets[field].step
                    for k from 0 <= k < stride by LANES:
                        v.store(target + k, v.load(q + k))

    cdef void note(self, const real* passed, bint again, Py_ssize_t axis, Py_ssize_t j) noexcept:
        """Keep one order's share of what passes a row's low faces. Those past the end are the next rank's."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t i, k, along, field, stride = t.stride, end = self.ny if axis else self.nx
        cdef const int* rows = self.places + self.place(0, j)
        cdef real part = 0.5 if self.dim == 3 else 1.0
        cdef bint low, high
        cdef const real* own
        cdef real* kept
        for i in range(self.width + 1 - axis if self.fluxes.data or self.counted else 0):
            along, own = j if axis else self.first + i, passed + (t.n - 1) * t.plane + i * stride
            low, high = along == 0 and self.open_ends[2 * axis], along == end and self.open_ends[2 * axis + 1]
            if self.fluxes.data and (high or along < end and i < self.width):
                kept = self.fluxes.data + rows[(1 + axis) * self.planes + i] * self.fluxes.step + axis * stride
                for k from 0 <= k < stride by LANES:
                    v.store(kept + k, v.load(kept + k) + part * v.load(own + k) if again else part * v.load(own + k))
            for field in range(self.counted if low or high else 0):
                (<double*>self.ledger.data)[rows[i] * self.ledger.step] += (part if high else -part) * total(
                    passed + field * t.plane + i * stride, stride
                )

    cdef void sweep(self, real* out, Cells c, const real* air_in, const real* gained, bint again) noexcept:
        """A horizontal sweep; without `out`, only what passes the high faces."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t done, size = c.size, chunk = self.chunk * t.stride
        c.plane, c.apart, c.table = t.plane, t.plane, NULL
        for done from 0 <= done < size by chunk:
            c.size = min(chunk, size - done)
            cross(t, &c, t.moving)
            if out:
                update(t, out + done, &c, air_in + done, gained + done, t.moving, again)
            c.record, c.air, c.passed = c.record + chunk, c.air + chunk, c.passed + chunk

    cdef void along_x(
        self, real* out, const real* row, const real* air, real* passed, Py_ssize_t j, bint again
    ) noexcept:
        """Sweep a row into `out`. `again`, it is the second of the two orders, and `out` gets their mean."""
        cdef Py_ssize_t stride = self.tile.stride
        cdef Cells c
        c.record, c.size, c.offsets, c.air, c.passed = row - stride, stride, self.along_row + MARGIN, air, passed
        self.sweep(NULL, c, NULL, NULL, False)
        c.record, c.size, c.air, c.passed = row, self.width * stride, air + stride, passed + stride
        self.sweep(out, c, air, passed, again)
        if 0 <= j < self.ny:
            self.note(passed, again, 0, j)

    cdef void along_y(
        self, real* out, const real* ring, real** airs, real* passed, Py_ssize_t face, Py_ssize_t around
    ) noexcept:
        """What passes a row of low faces, and from it and the last, the row before them, with columns `around` it."""
        cdef Tile* t = &self.tile
        cdef Py_ssize_t k, rows = 2 * t.reach, record = (t.n + 1) * t.plane, before = around * t.stride
        cdef Py_ssize_t own = (face - 1 + rows) % rows
        cdef Py_ssize_t offsets[2 * MARGIN]
        cdef real* new = passed + face % 2 * t.n * t.plane
        cdef real* old = passed + (1 - face % 2) * t.n * t.plane
        cdef Cells c
        for k in range(1 - t.reach, t.reach + 1):
            offsets[MARGIN + k] = ((own + k + rows) % rows - own) * record
        c.record, c.size, c.offsets = ring + own * record - before, self.width * t.stride + 2 * before, offsets + MARGIN
        c.air, c.passed = airs[1] + t.plane - before, new - before
        self.sweep(out - before if face else NULL, c, airs[0] + t.plane - before, old - before, False)
        self.note(new, not around, 1, face)

    cdef void one_tile(self, real* space) noexcept:
        cdef Tile* t = &self.tile
        cdef Py_ssize_t i, j, face, reach = t.reach, around = reach * (self.dim == 3), width = self.width
        cdef Py_ssize_t record = (t.n + 1) * t.plane, rows = max(2 * around, 1)
        cdef real* passed = space  # along x
        cdef real* done = passed + t.n * t.plane
        cdef real* winds = done + record  # rings of rows: the air's Fx and Fy;
        cdef real* lifted = winds + 2 * (around + 1) * t.plane  # records after the first sweep;
        cdef real* moved = lifted + rows * record  # and after that along x
        cdef real* turned = moved + rows * record  # a row after the sweep along y
        cdef real* passed_y = turned + record
        cdef const int* cells
        cdef real* airs[2]
        cdef real* row
        for i in range(t.n):
            self.last_held[i] = -4 * MARGIN
        for j in range(-around, self.ny + around):
            t.moving = 1 | self.level << (t.n - 1)
            for i in range(1, t.n):
                t.moving |= (j - self.last_held[i] <= 2 * around) << i
            row, airs[0] = lifted + (j + rows) % rows * record, winds + (j + around) % (around + 1) * 2 * t.plane
            if self.fluxes.data and 0 <= j < self.ny:
                self.begin(row, airs[0], -reach, 0, j, 0, False)
                self.begin(row, airs[0], 0, width, j, 0, True)
                self.begin(row, airs[0], width, width + reach, j, 0, False)
            else:
                self.begin(row, airs[0], -reach, width + reach, j, 0, False)
            self.along_x(moved + (row - lifted) if around else done, row, airs[0], passed, j, False)
            cells = self.places + self.place(0, j)
            for i in range(-reach, width + reach if not 0 <= j < self.ny else -reach):
                if cells[i] != cells[SEEN_ALONG_Y * self.planes + i]:
                    self.begin(row, airs[0], i, i + 1, j, SEEN_ALONG_Y, False)
            face = j - reach + 1 if around else 1
            if around and face >= 0:
                for i in range(2):
                    airs[i] = winds + (face - 1 + i + around) % (around + 1) * 2 * t.plane
                self.along_y(turned, lifted, airs, passed_y, face, reach)
                self.along_y(done, moved, airs, passed_y + 2 * t.n * t.plane, face, 0)
                if face:
                    self.along_x(done, turned, airs[0], passed, face - 1, True)
            if face > 0:
                self.end(done, face - 1)
