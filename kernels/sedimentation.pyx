"""Particles of water falling down each vertical line of V_theta's nodes, in upwind flux form.

A node of dry mass m hands rho r V to the node below it, for each unit of ground, and the lowest hands it to the
ground. Every line takes its own sub-steps, so the result depends on no other column, and a dry line costs nothing.
"""

from libc.math cimport ceil

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block
from pymoist.kernels.simd cimport LANES

cdef double COURANT = 0.9
cdef double MOST_SUBSTEPS = 10000  # beyond this the rain is slowed, so that a wrecked state cannot hang the run


cdef struct Sorting:  # as in `pymoist.hydrometeors.two_moment`
    double speed
    double power
    double number_speed
    double thinning
    double fastest
    double lightest
    double heaviest


cdef inline v.vec flux_per_rain(v.vec rho, v.vec rain, double speed, double power) noexcept:
    """rho V, with V = speed (rho r)^power / rho^(1/2)."""
    return speed * v.vsqrt(rho) * v.vexp(power * v.vlog(rho * v.vmax(rain, v.splat(1e-10))))


cdef bint has_rain(const double* rain, Py_ssize_t size) noexcept:
    cdef v.vec most = v.splat(0.0)
    cdef Py_ssize_t i
    for i from 0 <= i < size by LANES:
        most = v.vmax(v.load(rain + i), most)
    return v.largest(most) > 0


cdef double emptying_rates(
    double* rates, const double* rain, const double* rho, const double* mass,
    double speed, double power, Py_ssize_t size,
) noexcept:
    """Set the share of its rain that each node loses in a second, and return the largest. Padding has no mass."""
    cdef v.vec zero = v.splat(0.0), one = v.splat(1.0), most = zero, real, rate
    cdef Py_ssize_t i
    for i from 0 <= i < size by LANES:
        real = v.less(zero, v.load(mass + i))
        rate = flux_per_rain(v.choose(real, v.load(rho + i), one), v.load(rain + i), speed, power)
        rate = v.keep(v.less(zero, v.load(rain + i)), rate / v.choose(real, v.load(mass + i), one))
        v.store(rates + i, rate)
        most = v.vmax(rate, most)
    return v.largest(most)


cdef double sorting_rates(
    double* rates, const double* rain, const double* number, const double* rho, const double* mass,
    Sorting* law, double beneath, Py_ssize_t size,
) noexcept:
    """The same for a `Sorting`, and after them the shares of the number. Without one, m is rho r."""
    cdef v.vec zero = v.splat(0.0), one = v.splat(1.0), most = zero, fastest = v.splat(law.fastest)
    cdef v.vec wet, air, each, speed, rate
    cdef Py_ssize_t i
    for i from 0 <= i < size by LANES:
        wet, speed, rate = v.less(zero, v.load(rain + i)), zero, zero
        if v.any_lane(wet):
            air = v.choose(wet, v.load(rho + i), one)
            each = v.load(rain + i) / v.vmax(v.load(number + i), v.splat(v.TINY)) if number else v.load(rain + i) * air
            each = v.vmin(v.vmax(each, v.splat(law.lightest)), v.splat(law.heaviest))
            speed = v.vexp(law.power * v.vlog(each))
            rate = beneath * v.vexp((1 - law.thinning) * v.vlog(air)) / v.choose(wet, v.load(mass + i), one)
            rate = v.keep(wet, rate)
        v.store(rates + i, rate * v.vmin(law.speed * speed, fastest))
        v.store(rates + size + i, rate * v.vmin(law.number_speed * speed, fastest))
        most = v.vmax(v.load(rates + i), most)
    return v.largest(most)


cdef double hand_down(
    double* rain, const double* rates, const double* mass, double dt, Py_ssize_t layers, int nodes, Py_ssize_t stride
) noexcept:
    """One sub-step, from the lid down. Returns the mass of rain that leaves the lowest node."""
    cdef double arriving = 0, leaving
    cdef Py_ssize_t layer, node, i
    for layer in range(layers, -1, -1):
        for node in range(0 if layer == layers else nodes - 1, -1, -1):
            i = node * stride + layer
            if rates[i] == 0 and arriving == 0:
                continue
            leaving = rain[i] * min(rates[i] * dt, COURANT)
            rain[i] = (rain[i] - leaving) + arriving / mass[i]
            arriving = leaving * mass[i]
    return arriving


def fall(
    ground, rain, density, masses, areas, scratch, Py_ssize_t columns, Py_ssize_t layers, double dt,
    double speed, double power, double number_speed=0, double thinning=0, double fastest=0, double lightest=0,
    double heaviest=0, numbers=None
):
    """Advance a species by dt, and add what lands to `ground` in kg/m2. Returns the sub-steps of all the lines.

    `density` and `masses` are at the same nodes as `rain`. `areas` (column, line, 1) is the ground under each of a
    column's lines, and `scratch` (1, node, layer) has room for one line. The speed is given by the values of a `Fall`,
    or by those of a `Sorting`. With that the species' `numbers` fall too, and the scratch needs a second row.
    """
    cdef Block area = block(areas, columns, 1, 1, False), rates = block(scratch, 2 if fastest else 1, 1, -1, True)
    cdef Py_ssize_t lines = area.planes, nodes = rates.planes, n = rates.stride, column, line, substeps = 0
    cdef Block landed = block(ground, columns, lines, 1, True), r = block(rain, columns, lines * nodes, n, True)
    cdef Block rho = block(density, columns, lines * nodes, n, False)
    cdef Block m = block(masses, columns, lines * nodes, n, False)
    cdef Block counts = r if numbers is None else block(numbers, columns, lines * nodes, n, True)
    cdef Sorting law = Sorting(speed, power, number_speed, thinning, fastest, lightest, heaviest)
    cdef double left, step, most, beneath
    cdef double* water
    cdef double* number = NULL
    cdef const double* mass
    cdef const double* air
    if n % LANES or layers >= n:
        raise ValueError(f"a stride of {n} does not suit {layers} layers")
    for column in range(columns):
        for line in range(lines):
            water, mass = r.data + column * r.step + line * nodes * n, m.data + column * m.step + line * nodes * n
            air, beneath = rho.data + column * rho.step + line * nodes * n, area.data[column * area.step + line]
            left = dt if has_rain(water, nodes * n) else 0
            if numbers is not None:
                number = counts.data + column * counts.step + line * nodes * n
            while left > 0:
                if fastest:
                    most = sorting_rates(rates.data, water, number, air, mass, &law, beneath, nodes * n)
                else:
                    most = emptying_rates(rates.data, water, air, mass, speed * beneath, power, nodes * n)
                step = left / max(ceil(left * most / COURANT), 1.0)
                step = min(left, max(step, dt / MOST_SUBSTEPS))
                landed.data[column * landed.step + line] += (
                    hand_down(water, rates.data, mass, step, layers, nodes, n) / beneath
                )
                if number:
                    hand_down(number, rates.data + nodes * n, mass, step, layers, nodes, n)
                left -= step
                substeps += 1
    return substeps
