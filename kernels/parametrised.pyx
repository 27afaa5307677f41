"""The searches up a column that its physics needs: a lifted parcel, and the depth and mixing of a boundary layer.

Arrays are indexed (line, quantity, node), from the ground up.
"""

from libc.math cimport cbrt, exp, fabs, log, sqrt

from pymoist.kernels.arrays cimport Block, block

from pymoist import constants

cdef double KARMAN = constants.KARMAN, R_V = constants.R_V, T_REF = constants.T_REF
cdef double E_REF = constants.TETENS_PRESSURE, RATE = constants.TETENS_RATE, OFFSET = constants.TETENS_OFFSET
cdef double LATENT = 2.555e6  # J/kg; with this constant, entropy is kept along a pseudo-adiabat (Bryan, 2008)
cdef double COLDEST = 150.0  # K; no parcel is followed further
# Of Holtslag and Boville (1993): the thermals' excess, the non-local flux, and the surface layer's share of the depth.
cdef double EXCESS = 8.5, NON_LOCAL = 7.2, SURFACE = 0.1


cdef inline double saturation(double T, double p) noexcept:
    """The vapour pressure, which stays below that of the air."""
    return min(E_REF * exp(RATE * (T - T_REF) / (T - OFFSET)), 0.5 * p)


cdef inline double on_pseudo_adiabat(double entropy, double T, double p, double r_d, double c_pd) noexcept:
    """The temperature of saturated air with this entropy, by Newton's method from T."""
    cdef double e, r, growth, change
    for _ in range(20):
        e = saturation(T, p)
        r = r_d / R_V * e / (p - e)
        growth = RATE * (T_REF - OFFSET) / ((T - OFFSET) * (T - OFFSET))
        change = (entropy - c_pd * log(T) + r_d * log(p - e) - LATENT * r / T) / (
            c_pd / T + R_V * r * growth + LATENT * r / T * (growth * p / (p - e) - 1 / T)
        )
        T += change
        if fabs(change) < 0.02:
            break
    return T


def reference_profiles(out, air, double humidity, double r_d, double c_pd):
    """Frierson's (2007) targets. `air` has the mass, T, r_v, p and Pi; `out`, which is zero, gets T, r_v and a weight.

    The weight is 1 up to the level of neutral buoyancy. If the rain would then be negative, the top is lowered until
    there is none, and the last node has a fraction.
    """
    cdef Block result = block(out, 0, 3, -1, True), given = block(air, result.rows, 5, result.stride, False)
    cdef Py_ssize_t line, k, top, n = result.stride
    cdef double* mass
    cdef double* target
    cdef double* T
    cdef double* r
    cdef double* p
    cdef double* exner
    cdef double parcel, e, entropy, heat, rain, epsilon = r_d / R_V
    cdef bint cloudy
    for line in range(result.rows):
        mass, target = given.data + line * given.step, result.data + line * result.step
        T, r, p, exner = mass + n, mass + 2 * n, mass + 3 * n, mass + 4 * n
        if not (r[0] > 0 and T[0] > COLDEST):
            continue
        e = p[0] * r[0] / (epsilon + r[0])
        entropy = c_pd * log(T[0]) - r_d * log(p[0] - e)
        entropy += r[0] * (LATENT / T[0] - R_V * log(e / saturation(T[0], p[0])))
        parcel, cloudy, top = T[0], False, 0
        for k in range(n):
            if k:
                parcel *= sqrt(exner[k] / exner[k - 1]) if cloudy else exner[k] / exner[k - 1]
            if not parcel > COLDEST:
                break
            cloudy = cloudy or saturation(parcel, p[k]) * (epsilon + r[0]) < p[k] * r[0]
            if cloudy:
                parcel = on_pseudo_adiabat(entropy, parcel, p[k], r_d, c_pd)
            if cloudy and k and parcel > T[k]:
                top = k + 1
            elif top:
                break
            e = humidity * saturation(parcel, p[k])
            target[k], target[n + k] = parcel, epsilon * e / (p[k] - e)
        heat = rain = 0.0
        for k in range(top):
            heat += mass[k] * (target[k] - T[k])
            rain += mass[k] * (r[k] - target[n + k])
        if not heat > 0:
            continue
        while top and rain <= 0:
            top -= 1
            e = mass[top] * (target[n + top] - r[top])
            rain += e
            if top and rain > 0:
                target[2 * n + top] = rain / e
        for k in range(top):
            target[2 * n + k] = 1.0


cdef inline double depth(
    const double* z, Py_ssize_t n, Py_ssize_t degree, double excess, double friction, double critical
) noexcept:
    """Where the bulk Richardson number, counted from the middle of the lowest layer, becomes critical."""
    cdef const double* b = z + n
    cdef const double* u = z + 2 * n
    cdef const double* v = z + 3 * n
    cdef double low = (z[degree] + z[1]) / 2, start = (b[degree] + b[1]) / 2 + excess
    cdef double below = low, before = 0.0, du, dv, number
    cdef Py_ssize_t k
    for k in range(degree + 1, n):
        du, dv = u[k] - u[degree], v[k] - v[degree]
        number = (b[k] - start) * (z[k] - low) / (du * du + dv * dv + 100 * friction * friction + 1e-4)
        if number > critical:
            return below + (z[k] - below) * (critical - before) / (number - before)
        below, before = z[k], number
    return below


def diffusivities(out, air, ground, Py_ssize_t degree, double critical, double length):
    """`air` has the height over the ground, g ln(theta_v), u and v; `ground` has u_* and the flux of buoyancy.

    `out` gets, between each node and the next: K for momentum, K for scalars, and the share of the surface's flux that
    is carried non-locally. The boundary layer's depth goes in the last place of the first.
    """
    cdef Block result = block(out, 0, 3, -1, True), given = block(air, result.rows, 4, result.stride, False)
    cdef Block surface = block(ground, result.rows, 1, 2, False)
    cdef Py_ssize_t line, k, low, high, n = result.stride
    cdef double* z
    cdef double* K
    cdef double friction, flux, cubed, h, mixed, plumes, prandtl, carried, at, gap, shear, stability, local, w, shape
    for line in range(result.rows):
        z, K = given.data + line * given.step, result.data + line * result.step
        friction, flux = surface.data[line * surface.step], surface.data[line * surface.step + 1]
        cubed, prandtl, carried = friction * friction * friction, 1.0, 0.0
        h = depth(z, n, degree, 0.0, friction, critical)
        if flux > 0:
            h = depth(z, n, degree, EXCESS * flux / cbrt(cubed + 15 * KARMAN * SURFACE * h * flux), friction, critical)
            mixed, plumes = cbrt(cubed + 15 * KARMAN * SURFACE * h * flux), cbrt(h * flux)
            prandtl = sqrt(friction / mixed) + NON_LOCAL * KARMAN * SURFACE * plumes / mixed
            carried = NON_LOCAL * plumes / (mixed * mixed * h)
        for k in range(n - 1):
            at, gap = (z[k] + z[k + 1]) / 2, z[k + 1] - z[k]
            shear = ((z[2 * n + k + 1] - z[2 * n + k]) ** 2 + (z[3 * n + k + 1] - z[3 * n + k]) ** 2) / (gap * gap)
            # Smoothed as the nodes' wind is. Otherwise stable air forms steps, and momentum leaks through them.
            low, high = max(k - 1, 0), min(k + 2, n - 1)
            stability = (z[n + high] + z[n + k + 1] - z[n + k] - z[n + low]) / (z[high] + gap - z[low])
            if stability > 0:
                local = sqrt(shear) * shear * shear / (shear * shear + 10 * stability * (shear + 8 * stability))
            else:
                local = sqrt(shear - 18 * stability)
            local *= (KARMAN * at * length / (KARMAN * at + length)) ** 2
            shape = 0.0
            if at < h:
                if flux > 0:
                    w = mixed if at > SURFACE * h else cbrt(cubed + 15 * KARMAN * at * flux)
                else:
                    stability = -KARMAN * at * flux / (cubed + 1e-30)  # z / L
                    w = friction / (1 + 5 * stability if stability < 1 else 5 + stability)
                shape = KARMAN * w * at * (1 - at / h) * (1 - at / h)
            K[k], K[n + k], K[2 * n + k] = max(shape, local), max(shape / prandtl, local), carried * shape / prandtl
        K[n - 1] = h
