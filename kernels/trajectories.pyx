"""Moving parcels through a staggered lattice, and interpolating to them, a vector of parcels at a time.

A parcel is a row of `Parcel`. Its x and y count the lattice's spacings from the low corner of its panel, and its z is
the height in metres that its level has over ground at sea level. The wind is the rate of change of these three.

Values are indexed (row, x, z), as `output/parcels/lattice.py` lays them out. Along x and y the first entry lies one
spacing before this rank's first face or centre. Along z the faces begin on the floor, and the centres have one more
entry beyond each end, as far out as the last is in. A slice has a single row.
"""

from pymoist.kernels cimport inlined  # no-cython-lint
from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.simd cimport LANES, vec


cdef extern from *:
    """
    typedef struct { vec a, b; } Pair;
    typedef union { whole_numbers all; int32_t lane[LANES]; } Offsets;
    INLINE Offsets as_offsets(vec a) {
        Offsets found = {__builtin_convertvector(a, whole_numbers)};
        __asm__("" : "+m"(found)); /* its lanes are read faster from memory than from a register */
        return found;
    }
    #ifdef __AVX2__
    #define whole_part AVX(floor)
    #else
    #define whole_part(a) __builtin_convertvector(__builtin_convertvector(a, whole_numbers), vec)
    #endif

    /* Each lane's two adjacent numbers, as one load. Processors' own gathers take several times as long. */
    INLINE Pair gather(const double *p, const int32_t *at) {
    #ifdef __AVX2__
    #define TWO(i) _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(p + at[i])), _mm_loadu_pd(p + at[i + 2]), 1)
    #if VECTOR == 64
    #define ALTERNATE(i) _mm512_insertf64x4(_mm512_castpd256_pd512(TWO(i)), TWO(i + 4), 1)
    #else
    #define ALTERNATE(i) TWO(i)
    #endif
        vec even = ALTERNATE(0), odd = ALTERNATE(1);
        return (Pair){AVX(unpacklo)(even, odd), AVX(unpackhi)(even, odd)};
    #else
        Pair found;
        for (int i = 0; i < LANES; i++) found.a[i] = p[at[i]], found.b[i] = p[at[i] + 1];
        return found;
    #endif
    }
    """
    ctypedef struct Pair:
        vec a, b
    ctypedef struct Offsets:
        int lane[1]
    Offsets as_offsets(vec a) nogil
    vec whole_part(vec a) nogil
    Pair gather(const double* p, const int* at) nogil

cdef enum:
    WIDTH = 6  # the numbers in a Parcel
    AHEAD = 3  # rows: parcels that are sorted by their columns will soon need those
    GROUP = 8  # vectors that pass through each stage of a sub-step together
    BLOCK = 512  # parcels that finish their step together, and so find the same winds in the cache

cdef double REACH = 0.49  # of a spacing, in a sub-step. The margins serve a point up to half of one outside
cdef double NEAREST = 1e-6  # of a spacing: a parcel that is nearer to a boundary steps as if it were this far

cdef struct Parcel:
    double x, y, z, panel
    double left  # the share of the step that it has still to go; 1 between steps
    double number

cdef struct Half:
    # Of a layer. For the face and for the centre at or below it: the number, the height and 1 / the way to the next.
    double top, depth, face, face_height, face_inverse, centre, centre_height, centre_inverse

cdef struct Panel:
    double south, north, origin, unused

cdef struct Frame:
    Py_ssize_t x_step, y_step, size
    double west, east, x_end, y_end, z_end, bins_in_metre
    bint x_walls, y_walls, one_panel, even
    const Half* halves
    const double* bins
    const Panel* panels

cdef struct Vector:
    vec x, y, z

cdef struct Patch:
    vec south, north, origin

cdef struct Between:
    # Along one axis: the offset of the entry before a point, and the point's share of the way to the next.
    vec offset, share

cdef struct Place:
    Between x, y, z, x_face, y_face, z_face
    vec depth


cdef inline Between between(vec place, Py_ssize_t step, vec origin) noexcept:
    cdef vec whole = whole_part(place)
    return Between(whole * <double>step + origin, place - whole)


cdef void among_layers(const Frame* f, Place* p, vec z) noexcept:
    cdef Offsets row = as_offsets(z * f.bins_in_metre)
    cdef vec half = gather(f.bins, row.lane).a, higher
    cdef Pair layer
    while True:
        row = as_offsets(half * <double>(sizeof(Half) // sizeof(double)))
        layer = gather(&f.halves.top, row.lane)
        higher = v.less(layer.a, z)
        if not v.any_lane(higher):
            break
        half = half + v.keep(higher, v.splat(1))
    cdef Pair face = gather(&f.halves.face, row.lane), mixed = gather(&f.halves.face_inverse, row.lane)
    cdef Pair centre = gather(&f.halves.centre_height, row.lane)
    p.z.offset, p.z.share = mixed.b, (z - centre.a) * centre.b
    p.z_face.offset, p.z_face.share, p.depth = face.a, (z - face.b) * mixed.a, layer.b


cdef inline void locate(const Frame* f, Place* p, Vector at, vec origin) noexcept:
    cdef vec zero = v.splat(0), layers = at.z * f.halves.face_inverse
    p.x, p.x_face = between(at.x + 0.5, f.x_step, origin), between(at.x + 1.0, f.x_step, origin)
    p.y, p.y_face = between(at.y + 0.5, f.y_step, zero), between(at.y + 1.0, f.y_step, zero)
    if f.even:
        p.z, p.z_face, p.depth = between(layers + 0.5, 1, zero), between(layers, 1, zero), v.splat(f.halves.depth)
    else:
        among_layers(f, p, at.z)


cdef inline vec blend(vec a, vec b, vec share) noexcept:
    return a + share * (b - a)


cdef inline vec upright(const double* line, const int* at, vec share) noexcept:
    cdef Pair ends = gather(line, at)
    return blend(ends.a, ends.b, share)


cdef inline vec trilinear(
    const Frame* f, const double* values, const Between* x, const Between* y, const Between* z
) noexcept:
    cdef Offsets at = as_offsets(x.offset + y.offset + z.offset)
    cdef const double* north = values + f.y_step
    v.prefetch(values + at.lane[0] + AHEAD * f.y_step, 2)
    return blend(
        blend(upright(values, at.lane, z.share), upright(values + f.x_step, at.lane, z.share), x.share),
        blend(upright(north, at.lane, z.share), upright(north + f.x_step, at.lane, z.share), x.share),
        y.share,
    )


cdef inline void add_wind(const Frame* f, Vector* total, const double* wind, const Place* p, vec weight) noexcept:
    if v.any_lane(v.less(v.splat(0), weight)):
        total.x = total.x + weight * trilinear(f, wind, &p.x_face, &p.y, &p.z)
        if f.y_step:
            total.y = total.y + weight * trilinear(f, wind + f.size, &p.x, &p.y_face, &p.z)
        total.z = total.z + weight * trilinear(f, wind + 2 * f.size, &p.x, &p.y, &p.z_face)


cdef inline Vector wind_at(const Frame* f, const double* old, const double* new, const Place* p, vec left) noexcept:
    """Linear in time, when this share of the step is left."""
    cdef Vector total = Vector(v.splat(0), v.splat(0), v.splat(0))
    add_wind(f, &total, old, p, left)
    add_wind(f, &total, new, p, 1.0 - left)
    return total


cdef inline vec pace(vec speed, vec place, double end, vec spacing, bint closed) noexcept:
    """The speed in spacings or, if that is less, in distances to the nearer end of a closed axis."""
    if closed:
        spacing = v.vmin(spacing, v.vmin(place, end - place) + NEAREST * spacing)
        return v.vabs(speed) / spacing
    return v.vabs(speed)


cdef inline vec reflected(vec place, double end) noexcept:
    return v.vmin(v.vabs(v.vmin(place, 2 * end - place)), v.splat(end))


cdef inline Vector moved(const Frame* f, Vector at, vec h, Vector wind) noexcept:
    at = Vector(at.x + h * wind.x, at.y + h * wind.y, reflected(at.z + h * wind.z, f.z_end))
    if f.x_walls:
        at.x = reflected(at.x, f.x_end)
    if f.y_walls:
        at.y = reflected(at.y, f.y_end)
    return at


cdef inline Vector position(const Frame* f, const Parcel* rows, const int* offsets, Patch* patch) noexcept:
    cdef Pair across = gather(&rows.x, offsets), up = gather(&rows.z, offsets), ends
    cdef Offsets panel
    if f.one_panel:
        ends.a, ends.b, patch.origin = v.splat(f.panels.south), v.splat(f.panels.north), v.splat(f.panels.origin)
    else:
        panel = as_offsets(up.b * <double>(sizeof(Panel) // sizeof(double)))
        ends, patch.origin = gather(&f.panels.south, panel.lane), gather(&f.panels.origin, panel.lane).a
    patch.south, patch.north = ends.a, ends.b
    return Vector(across.a, across.b, up.a)


cdef inline vec within(vec value, vec place, vec low, vec high) noexcept:
    """The value where low <= place < high, and elsewhere zero."""
    return v.choose(v.less(place, low), v.splat(0), v.keep(v.less(place, high), value))


cdef inline vec share_of_step(const Frame* f, Vector at, Vector wind, vec depth, double dt) noexcept:
    """That in which a parcel covers REACH of a spacing, or of the distance to the floor, the lid or a wall."""
    cdef vec one = v.splat(1)
    cdef vec across = v.vmax(pace(wind.x, at.x, f.x_end, one, f.x_walls), pace(wind.y, at.y, f.y_end, one, f.y_walls))
    return one / v.vmax(dt / REACH * v.vmax(across, pace(wind.z, at.z, f.z_end, depth, True)), one)


cdef inline bint sub_step(
    const Frame* f, const double* old, const double* new, Parcel* rows, const int* offsets, int vectors, double dt
) noexcept:
    """Heun's, for up to GROUP vectors. Each stage is a loop of its own, in which the processor can overlap them.

    Returns whether all have finished the step in their patches. Those that have are ready for the next.
    """
    cdef Vector at[GROUP]
    cdef Vector wind[GROUP]
    cdef Place place[GROUP]
    cdef Patch patch[GROUP]
    cdef vec left[GROUP]
    cdef vec h[GROUP]
    cdef vec share, done, least = v.splat(1)
    cdef Vector end
    cdef Parcel* p
    cdef int n, i
    for n in range(vectors):
        v.prefetch(&rows[BLOCK].x + offsets[n * LANES], v.cache_lines(LANES * sizeof(Parcel)))
        at[n] = position(f, rows, offsets + n * LANES, patch + n)
        left[n] = gather(&rows.left, offsets + n * LANES).a
    for n in range(vectors):
        locate(f, place + n, at[n], patch[n].origin)
    for n in range(vectors):
        wind[n] = wind_at(f, old, new, place + n, left[n])
    for n in range(vectors):
        share = v.vmin(left[n], share_of_step(f, at[n], wind[n], place[n].depth, dt))
        left[n], h[n] = left[n] - share, share * dt
    for n in range(vectors):
        locate(f, place + n, moved(f, at[n], h[n], wind[n]), patch[n].origin)
    for n in range(vectors):
        end = wind_at(f, old, new, place + n, left[n])
        end = moved(f, at[n], 0.5 * h[n], Vector(wind[n].x + end.x, wind[n].y + end.y, wind[n].z + end.z))
        done = v.choose(v.less(v.splat(0), left[n]), v.splat(0), v.splat(1))
        done = within(within(done, end.x, v.splat(f.west), v.splat(f.east)), end.y, patch[n].south, patch[n].north)
        least, left[n] = v.vmin(least, done), left[n] + done
        for i in range(LANES):
            p = <Parcel*>(&rows.x + offsets[n * LANES + i])
            p.x, p.y, p.z, p.left = v.lane(end.x, i), v.lane(end.y, i), v.lane(end.z, i), v.lane(left[n], i)
    return not v.any_lane(v.less(least, v.splat(1)))


cdef inline bint is_here(const Frame* f, const Parcel* p) noexcept:
    cdef const Panel* panel = f.panels + <Py_ssize_t>p.panel
    return (f.west <= p.x) & (p.x < f.east) & (panel.south <= p.y) & (p.y < panel.north)


cdef inline void pad(int* offsets, Py_ssize_t count) noexcept:
    """Fill the last vector with its last parcel, whose lanes then all do the same."""
    cdef Py_ssize_t i
    for i in range(count, count + LANES):
        offsets[i] = offsets[count - 1]


cdef Py_ssize_t finish(
    const Frame* f, const double* old, const double* new, Parcel* rows, Py_ssize_t count, double dt
) noexcept:
    """Take a block of parcels to the step's end, or until they lie outside. Returns how many do."""
    cdef int offsets[BLOCK + 8]
    cdef Py_ssize_t i, start, going, gone = 0
    cdef Parcel* p
    for i in range(count):
        offsets[i] = i * WIDTH
    while count:
        pad(offsets, count)
        going = 0
        for start from 0 <= start < count by GROUP * LANES:
            if sub_step(f, old, new, rows, offsets + start, min(GROUP, (count - start + LANES - 1) // LANES), dt):
                continue
            for i in range(start, min(start + GROUP * LANES, count)):
                p = <Parcel*>(&rows.x + offsets[i])
                offsets[going] = offsets[i]
                going += is_here(f, p) & (p.left < 1)
                gone += not is_here(f, p)
        count = going
    return gone


cdef class Patches:
    """This rank's part of a lattice. Parcels that are given to it must lie there, and winds must be finite.

    Args:
        shape: of the values.
        columns: the range of its own points along x.
        ends: the greatest x, y and z.
        walls: whether x and y have them.
        panels: the table of `Panel`: the range of its own points along y, and the offset of x = y = -1.
        halves: the table of `Half`.
        bins: the lowest half in each of some equal parts of the height, and then twice the last.
        even: whether the layers are equally deep, and so need no search.
    """

    cdef Frame frame
    cdef object shape, tables

    def __init__(self, shape, columns, ends, walls, panels, halves, bins, even):
        cdef Frame* f = &self.frame
        self.shape, self.tables = shape, (panels, halves, bins)
        f.x_step, f.size = shape[2], shape[0] * shape[1] * shape[2]
        f.y_step = shape[1] * shape[2] if shape[0] > 1 else 0
        if f.size >= 2**31:
            raise ValueError("a rank's lattice is too large for 32-bit offsets")
        f.west, f.east = columns.start, columns.stop
        f.x_end, f.y_end, f.z_end = ends
        f.x_walls, f.y_walls = walls
        f.one_panel, f.even = len(panels) == 1, even
        f.panels = <Panel*>block(panels[None], 1, 1, sizeof(Panel) // sizeof(double), False).data
        f.halves = <Half*>block(halves[None], 1, 2 * (shape[2] - 2), sizeof(Half) // sizeof(double), False).data
        f.bins, f.bins_in_metre = block(bins[None, None], 1, 1, -1, False).data, (len(bins) - 2) / f.z_end

    cdef const double* values(self, array, Py_ssize_t fields) except NULL:
        return block(array, fields * self.shape[0], self.shape[1], self.shape[2], False).data

    def advance(self, parcels, leavers, before, after, double dt):
        """Take parcels to the end of a step between two winds, each with the rows of its three components in turn.

        Those that leave are moved to `leavers`, as they first lie outside, and the last rows take their places.
        Returns how many have left.
        """
        cdef Py_ssize_t i, start, stop, outside, gone = 0, count = len(parcels)
        cdef Parcel* rows = <Parcel*>block(parcels[None], 1, count, WIDTH, True).data
        cdef Parcel* out = <Parcel*>block(leavers[None], 1, count, WIDTH, True).data
        cdef const double* old = self.values(before, 3)
        cdef const double* new = self.values(after, 3)
        start = 0
        while start < count:
            stop = min(start + BLOCK, count)
            outside, i = finish(&self.frame, old, new, rows + start, stop - start, dt), stop
            while outside:  # the block closes ranks, and its end is filled with parcels that have yet to move
                i -= 1
                if not is_here(&self.frame, rows + i):
                    outside, stop, count = outside - 1, stop - 1, count - 1
                    out[gone] = rows[i]
                    rows[i] = rows[stop]
                    rows[stop] = rows[count]
                    gone += 1
            start = stop
        return gone

    def interpolate(self, out, parcels, centres):
        """Give `out` the parcels' values of what is given at the centres."""
        cdef const Frame* f = &self.frame
        cdef Py_ssize_t i, lane, count = len(parcels)
        cdef const Parcel* rows = <Parcel*>block(parcels[None], 1, count, WIDTH, False).data
        cdef double* found = block(out[None, None], 1, 1, count, True).data
        cdef const double* values = self.values(centres, 1)
        cdef int offsets[8]
        cdef vec value
        cdef Patch patch
        cdef Vector at
        cdef Place place
        for i from 0 <= i < count by LANES:
            for lane in range(LANES):
                offsets[lane] = min(lane, count - 1 - i) * WIDTH
            v.prefetch(rows + BLOCK + i, v.cache_lines(LANES * sizeof(Parcel)))
            at = position(f, rows + i, offsets, &patch)
            locate(f, &place, at, patch.origin)
            value = trilinear(f, values, &place.x, &place.y, &place.z)
            for lane in range(min(LANES, count - i)):
                found[i + lane] = v.lane(value, lane)


def scatter(out, places, values):
    """out[places] = values, for places in no order, which the caller vouches for. Values may be a column of parcels."""
    cdef Py_ssize_t i, count = len(places)
    cdef double* target = block(out[None, None], 1, 1, -1, True).data
    cdef const int* place = integers(places, count)
    cdef Block source = block(values[:, None, None], count, 1, 1, False)
    for i in range(count):
        v.prefetch(target + place[min(i + 64, count - 1)], 1)
        target[place[i]] = source.data[i * source.step]
