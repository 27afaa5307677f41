"""Monin-Obukhov similarity between the ground and a height z, solved at each place on its own.

With zeta = z / L, F_m = ln(z / z_0) - psi_m(zeta) + psi_m(zeta z_0 / z), and F_h likewise:

    u_* = k U / F_m,    G = k u_* / F_h,    B = flux + G excess,    zeta = -k z B / u_*^3.

B is the upward flux of buoyancy: a given part, and a part that the ground's excess of buoyancy over the air drives.
"""

from libc.math cimport atan, cbrt, copysign, exp, fabs, log, sqrt

from pymoist.kernels.arrays cimport Block, block

from pymoist import constants

cdef double KARMAN = constants.KARMAN
cdef double UNSTABLE = 16.0  # phi_m^-4 = phi_h^-2 = 1 - 16 zeta (Dyer, 1974)
cdef double B = 2.0 / 3.0, C = 5.0, D = 0.35  # of Beljaars and Holtslag (1991), whose slope at neutral is 1 + B (1 + C)
cdef double VISCOSITY = 1.5e-5  # of air, m2/s
cdef double LARGEST = 1e6  # |zeta|
cdef double CALM = 1e-3  # m/s
cdef double TOLERANCE = 1e-5


cdef struct Layer:
    double z, speed, flux, excess, given  # `given` is u_*, or negative if similarity is to find it
    double slope_m, slope_h  # zero for Beljaars and Holtslag's functions
    double low_m, low_h, log_m, log_h  # z_0 / z, and ln(z / z_0)
    double zeta, friction, conductance, buoyancy, implied  # the last is the zeta that these fluxes imply


cdef inline double lesser(double a, double b) noexcept:
    return a if a < b else b


cdef inline double greater(double a, double b) noexcept:
    return a if a > b else b


cdef inline double tail(double zeta) noexcept:
    return B * (zeta - C / D) * exp(-lesser(D * zeta, 100.0))


cdef inline double three_halves(double zeta) noexcept:
    return (1.0 + B * zeta) * sqrt(1.0 + B * zeta)


cdef void evaluate(Layer* s, double zeta) noexcept:
    """The fluxes at this zeta. In unstable air each difference of two psi is gathered into one logarithm."""
    cdef double f_m = s.log_m, f_h = s.log_h, x, x0, y, y0, top
    if zeta < 0:
        y, y0 = sqrt(1.0 - UNSTABLE * zeta), sqrt(1.0 - UNSTABLE * zeta * s.low_m)
        x, x0 = sqrt(y), sqrt(y0)
        f_m += 2.0 * atan((x - x0) / (1.0 + x * x0)) - log((1.0 + x) ** 2 * (1.0 + y) / ((1.0 + x0) ** 2 * (1.0 + y0)))
        f_h -= 2.0 * log((1.0 + y) / (1.0 + sqrt(1.0 - UNSTABLE * zeta * s.low_h)))
    elif s.slope_m:
        f_m += s.slope_m * zeta * (1.0 - s.low_m)
        f_h += s.slope_h * zeta * (1.0 - s.low_h)
    elif zeta:
        top = tail(zeta)
        f_m += zeta * (1.0 - s.low_m) + top - tail(zeta * s.low_m)
        f_h += three_halves(zeta) - three_halves(zeta * s.low_h) + top - tail(zeta * s.low_h)
    s.zeta, s.friction = zeta, greater(s.given, KARMAN * s.speed / f_m)
    s.conductance = KARMAN * s.friction / f_h
    s.buoyancy = s.flux + s.conductance * s.excess
    s.implied = -KARMAN * s.z * s.buoyancy / (s.friction * s.friction * s.friction)


cdef void settle(Layer* s, double most_stable) noexcept:
    """Find the zeta nearest to neutral, or stop at its limit: secants from the last answer, kept within a bracket."""
    cdef double x = s.zeta
    evaluate(s, 0.0)
    if s.implied == 0:
        return
    cdef double sign = copysign(1.0, s.implied), most = most_stable if sign > 0 else LARGEST
    cdef double low = 0.0, high = 2.0 * most, last = 0.0, last_misfit = -fabs(s.implied), misfit, guess
    x = lesser(fabs(x if x * sign > 0 else s.implied), most)
    for _ in range(100):
        evaluate(s, sign * x)
        misfit = x - sign * s.implied
        if not fabs(misfit) > TOLERANCE * x or (misfit < 0 and x == most):
            return
        if misfit < 0:
            low = x
        else:
            high = x
        guess = x - misfit * (x - last) / (misfit - last_misfit)
        if not low < guess < high:
            guess = 4.0 * x if high > most else 0.5 * (low + high)
        last, last_misfit, x = x, misfit, lesser(guess, lesser(4.0 * x, most) if high > most else most)


cdef void roughen(Layer* s, double momentum, double heat, double charnock) noexcept:
    """A roughness of zero is the sea's: Smith's (1988) for momentum, and that of Fairall et al. (2003) for heat."""
    cdef double smooth = VISCOSITY / s.friction
    if momentum == 0:  # beyond z / e^2, a rougher sea would need less wind
        momentum = lesser(charnock * s.friction * s.friction + 0.11 * smooth, 0.135 * s.z)
    if heat == 0:
        heat = lesser(lesser(5.5e-5 * (smooth / momentum) ** 0.6, 1.1e-4), 0.135 * s.z)
    s.low_m, s.low_h = momentum / s.z, heat / s.z
    s.log_m = -log(s.low_m)
    s.log_h = s.log_m if heat == momentum else -log(s.low_h)


def solve(out, places, double slope_m, double slope_h, double charnock, double eddy, bint of_flux):
    """Fill the rows of `out` with u_*^2 / U, G, and the share of B that similarity can carry.

    The rows of `places` are z, the wind's speed, flux, excess, the two roughnesses, and u_* if it is given (else -1).
    `charnock` is his constant over g. U is at least the velocity (eddy B)^(1/3) of convection that is `eddy` deep.
    `of_flux` says that the heat flux is given. Then zeta stops where zeta / F_m^3, and so the downward flux, peaks.
    """
    cdef Block given = block(places, 7, 1, -1, False), found = block(out, 3, given.planes, given.stride, True)
    cdef Layer s
    cdef Py_ssize_t i, row = given.step
    cdef const double* at
    cdef double wind, before, speed, slope = slope_m if slope_m else 1.0 + B * (1.0 + C)
    cdef bint sea
    s.slope_m, s.slope_h = slope_m, slope_h
    for i in range(given.planes * given.stride):
        at = given.data + i
        s.z, s.flux, s.excess, s.given = at[0], at[2 * row], at[3 * row], at[6 * row]
        wind, sea = greater(at[row] if s.given < 0 else 0.0, CALM), at[4 * row] == 0
        s.speed, s.zeta, s.friction = wind, 0.0, 0.035 * wind
        for _ in range(40):  # the sea's roughness and the gusts depend on the answer
            before = s.friction
            roughen(&s, at[4 * row], at[5 * row], charnock)
            settle(&s, s.log_m / (2.0 * slope * (1.0 - s.low_m)) if of_flux and s.given < 0 else LARGEST)
            speed = cbrt(eddy * s.buoyancy) if eddy * s.buoyancy > wind * wind * wind else wind
            if not (fabs(speed / s.speed - 1) > TOLERANCE or sea and fabs(s.friction / before - 1) > 10 * TOLERANCE):
                break
            s.speed = speed
        found.data[i], found.data[i + found.step] = s.friction * s.friction / s.speed, s.conductance
        found.data[i + 2 * found.step] = s.zeta / s.implied if s.implied > 1.001 * s.zeta > 0 else 1.0
