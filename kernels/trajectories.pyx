"""Moving parcels through a staggered lattice, and interpolating to them.

A parcel is a row of `Parcel`. Its x and y count the lattice's spacings from the low corner of its panel, and its z is
the height in metres that its level has over ground at sea level. The wind is the rate of change of these three.

Values are indexed (row, x, z), as `output/parcels/lattice.py` lays them out. Along x and y the first entry lies one
spacing before this rank's first face or centre. Along z the faces begin on the floor, and the centres have one more
entry on the floor and one on the lid. A slice has a single row.
"""

from libc.math cimport fabs

from pymoist.kernels.arrays cimport block, integers


cdef extern from *:
    """
    typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
    #define load_pair(p) (*(const pair *)(p))
    #define blend_pair(a, share) ((a)[0] + (share) * ((a)[1] - (a)[0]))
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    """
    ctypedef double pair  # of neighbours along z; Cython passes its arithmetic on to the C compiler
    pair load_pair(const double* p) nogil
    double blend_pair(pair a, double share) nogil

cdef enum:
    PANELS = 6
    WIDTH = 6  # the numbers in a Parcel
    BATCH = 32  # parcels whose first winds are found together, so that the processor can overlap them

cdef double REACH = 0.49  # of a spacing, in a sub-step. The margins serve a point up to half of one outside
cdef double NEAREST = 1e-6  # of a spacing: a parcel that is nearer to a boundary steps as if it were this far

cdef struct Parcel:
    double x, y, z, panel
    double left  # the share of the step that it has still to go
    double number

cdef struct Vector:
    double x, y, z

cdef struct Between:
    # Along one axis: the offset of the entry before a point, and the point's share of the way to the next.
    Py_ssize_t offset
    double share

cdef struct Layer:
    # The height of its floor and its centre, and of the centre below; and the inverses of the distances up from those.
    double floor, depth, inverse_depth, centre, below, inverse_gap

cdef struct Frame:
    Py_ssize_t x_step, y_step, size
    Py_ssize_t origin[PANELS]
    double west, east
    double south[PANELS]
    double north[PANELS]
    Vector end
    bint x_walls, y_walls
    const Layer* layer
    const int* layer_of_bin
    double bins_in_metre


cdef inline double least(double a, double b) noexcept:
    return a if a < b else b


cdef inline Between between(double place, Py_ssize_t step) noexcept:
    cdef Py_ssize_t whole = <Py_ssize_t>place
    return Between(whole * step, place - whole)


cdef inline Py_ssize_t layer_at(const Frame* f, double z) noexcept:
    cdef Py_ssize_t k = f.layer_of_bin[<Py_ssize_t>(z * f.bins_in_metre)]
    while z > f.layer[k + 1].floor:
        k += 1
    return k


cdef inline Between among_centres(const Frame* f, double z, Py_ssize_t k) noexcept:
    k += z >= f.layer[k].centre
    return Between(k, (z - f.layer[k].below) * f.layer[k].inverse_gap)


cdef inline double trilinear(const Frame* f, const double* values, Between x, Between y, Between z) noexcept:
    cdef const double* p = values + x.offset + y.offset + z.offset
    cdef pair south = load_pair(p), north = load_pair(p + f.y_step)
    south = south + x.share * (load_pair(p + f.x_step) - south)
    north = north + x.share * (load_pair(p + f.y_step + f.x_step) - north)
    south = south + y.share * (north - south)
    return blend_pair(south, z.share)


cdef inline Vector wind_at(const Frame* f, const double* wind, Vector at, Py_ssize_t k) noexcept:
    cdef Between x_face = between(at.x + 1, f.x_step), x = between(at.x + 0.5, f.x_step)
    cdef Between y_face = between(at.y + 1, f.y_step), y = between(at.y + 0.5, f.y_step)
    cdef Between z_face = Between(k, (at.z - f.layer[k].floor) * f.layer[k].inverse_depth)
    cdef Between z = among_centres(f, at.z, k)
    return Vector(
        trilinear(f, wind, x_face, y, z),
        trilinear(f, wind + f.size, x, y_face, z),
        trilinear(f, wind + 2 * f.size, x, y, z_face),
    )


cdef Vector wind_then(const Frame* f, const double* old, const double* new, Vector at, double left) noexcept:
    """Linear in time, when this share of the step is left."""
    cdef Py_ssize_t k = layer_at(f, at.z)
    cdef Vector a = wind_at(f, old, at, k), b = wind_at(f, new, at, k)
    return Vector(b.x + left * (a.x - b.x), b.y + left * (a.y - b.y), b.z + left * (a.z - b.z))


cdef inline double shortened(double h, double speed, double room) noexcept:
    return REACH * room / fabs(speed) if h * fabs(speed) > REACH * room else h


cdef inline double room(double place, double end, double spacing) noexcept:
    return least(spacing, least(place, end - place) + NEAREST * spacing)


cdef inline double reflected(double place, double end) noexcept:
    return place if 0 <= place <= end else least(end, fabs(least(place, 2 * end - place)))


cdef inline Vector moved(const Frame* f, Vector at, double h, Vector wind) noexcept:
    at = Vector(at.x + h * wind.x, at.y + h * wind.y, reflected(at.z + h * wind.z, f.end.z))
    if f.x_walls:
        at.x = reflected(at.x, f.end.x)
    if f.y_walls:
        at.y = reflected(at.y, f.end.y)
    return at


cdef inline bint is_here(const Frame* f, Vector at, Py_ssize_t panel) noexcept:
    return f.west <= at.x < f.east and f.south[panel] <= at.y < f.north[panel]


cdef inline bint follow(const Frame* f, const double* old, const double* new, Parcel* p, Vector first, double dt) noexcept:
    """Heun's sub-steps from a first wind, to the step's end. False if the parcel leaves this rank's patch before that.

    A sub-step covers at most REACH of a spacing, or of the distance to the floor, the lid or a wall.
    """
    cdef Py_ssize_t panel = <Py_ssize_t>p.panel
    cdef Vector at = Vector(p.x, p.y, p.z), guess, second
    cdef double h, whole, left = p.left
    cdef bint here
    old, new = old + f.origin[panel], new + f.origin[panel]
    while True:
        whole = left * dt
        h = shortened(whole, first.x, room(at.x, f.end.x, 1) if f.x_walls else 1)
        h = shortened(h, first.y, room(at.y, f.end.y, 1) if f.y_walls else 1)
        h = shortened(h, first.z, room(at.z, f.end.z, f.layer[layer_at(f, at.z)].depth))
        guess = moved(f, at, h, first)
        if h == whole:
            left, second = 0, wind_at(f, new, guess, layer_at(f, guess.z))
        else:
            left = (whole - h) / dt
            second = wind_then(f, old, new, guess, left)
        at = moved(f, at, 0.5 * h, Vector(first.x + second.x, first.y + second.y, first.z + second.z))
        here = is_here(f, at, panel)
        if left == 0 or not here:
            p.x, p.y, p.z, p.left = at.x, at.y, at.z, 1 if here else left
            return here
        first = wind_then(f, old, new, at, left)


cdef class Patches:
    """This rank's part of a lattice. Parcels that are given to it must lie there, and winds must be finite.

    Args:
        shape: of the values.
        columns: the range of its own points along x.
        rows: for each panel, the same along y, and the row of the values that comes before them.
        ends: the greatest x, y and z.
        walls: whether x and y have them.
        layers: (layer, 1, entry), the table of `Layer`, with a last row for the lid.
        layer_of_bin: the lowest layer in each of some equal parts of the height, and at the lid.
    """

    cdef Frame frame
    cdef object shape, tables

    def __init__(self, shape, columns, dict rows, ends, walls, layers, layer_of_bin):
        cdef Frame* f = &self.frame
        cdef Py_ssize_t panel
        self.shape, self.tables = shape, (layers, layer_of_bin)
        f.x_step, f.size = shape[2], shape[0] * shape[1] * shape[2]
        f.y_step = shape[1] * shape[2] if shape[0] > 1 else 0
        f.west, f.east = columns.start, columns.stop
        for panel, (own, first) in rows.items():
            f.south[panel], f.north[panel] = own.start, own.stop
            f.origin[panel] = (first - own.start) * f.y_step - columns.start * f.x_step
        f.end.x, f.end.y, f.end.z = ends
        f.x_walls, f.y_walls = walls
        f.layer = <const Layer*>block(layers, shape[2] - 1, 1, sizeof(Layer) // sizeof(double), False).data
        f.layer_of_bin, f.bins_in_metre = integers(layer_of_bin, 2), (len(layer_of_bin) - 1) / f.end.z

    cdef const double* values(self, array, Py_ssize_t fields) except NULL:
        return block(array, fields * self.shape[0], self.shape[1], self.shape[2], False).data

    def advance(self, parcels, leavers, before, after, double dt):
        """Take parcels to the end of a step between two winds, each with the rows of its three components in turn.

        Those that stay close ranks, in their order and ready for the next step. The others go to `leavers`, where they
        are when they first lie outside. Returns how many stay.
        """
        cdef Frame f = self.frame
        cdef Py_ssize_t i, start, origin, stayed = 0, count = len(parcels)
        cdef Parcel* rows = <Parcel*>block(parcels[None], 1, count, WIDTH, True).data
        cdef Parcel* gone = <Parcel*>block(leavers[None], 1, count, WIDTH, True).data
        cdef const double* old = self.values(before, 3)
        cdef const double* new = self.values(after, 3)
        cdef Vector first[BATCH]
        cdef Vector at
        cdef Parcel p
        for start from 0 <= start < count by BATCH:
            for i in range(min(BATCH, count - start)):
                p = rows[start + i]
                at, origin = Vector(p.x, p.y, p.z), f.origin[<Py_ssize_t>p.panel]
                if p.left == 1:
                    first[i] = wind_at(&f, old + origin, at, layer_at(&f, at.z))
                else:
                    first[i] = wind_then(&f, old + origin, new + origin, at, p.left)
            for i in range(min(BATCH, count - start)):
                p = rows[start + i]
                if follow(&f, old, new, &p, first[i], dt):
                    rows[stayed] = p
                    stayed += 1
                else:
                    gone[start + i - stayed] = p
        return stayed

    def interpolate(self, out, parcels, centres):
        """Give `out` the parcels' values of what is given at the centres."""
        cdef Frame f = self.frame
        cdef Py_ssize_t i, count = len(parcels)
        cdef const Parcel* p = <Parcel*>block(parcels[None], 1, count, WIDTH, False).data
        cdef double* found = block(out[None, None], 1, 1, count, True).data
        cdef const double* values = self.values(centres, 1)
        for i in range(count):
            found[i] = trilinear(
                &f,
                values + f.origin[<Py_ssize_t>p[i].panel],
                between(p[i].x + 0.5, f.x_step),
                between(p[i].y + 0.5, f.y_step),
                among_centres(&f, p[i].z, layer_at(&f, p[i].z)),
            )
