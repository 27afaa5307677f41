"""The passes up and down a column that its physics needs: convection, a boundary layer's mixing, and falling water.

Arrays of the air are indexed (line, 1, node), from the ground up, and those of the ground (line, 1, entry).
"""

from libc.math cimport cbrt, exp, fabs, log, sqrt

from pymoist.kernels.arrays cimport Block, block

from pymoist import constants, thermodynamics

cdef double KARMAN = constants.KARMAN, R_V = constants.R_V, T_REF = constants.T_REF
cdef double C_PV = constants.C_PV, C_PL = constants.C_PL, L_V_0 = thermodynamics.latent_heat(0.0)
cdef double E_REF = constants.TETENS_PRESSURE, RATE = constants.TETENS_RATE, OFFSET = constants.TETENS_OFFSET
cdef double LATENT = 2.555e6  # J/kg; with this constant, entropy is kept along a pseudo-adiabat (Bryan, 2008)
cdef double COLDEST = 150.0  # K; no parcel is followed further
# Of Holtslag and Boville (1993): the thermals' excess, the non-local flux, and the surface layer's share of the depth.
cdef double EXCESS = 8.5, NON_LOCAL = 7.2, SURFACE = 0.1


cdef struct Lines:
    # The same line of several arrays. `ground` is that of the ground's array.
    Py_ssize_t count, nodes, arrays
    Block blocks[12]
    double* at[12]
    Block below
    double* ground


cdef int open_lines(Lines* lines, ground, Py_ssize_t entries, tuple arrays) except -1:
    cdef Py_ssize_t i
    lines.below = block(ground, 0, 1, entries, True)
    lines.count, lines.nodes, lines.arrays = lines.below.rows, arrays[0].shape[2], len(arrays)
    for i in range(lines.arrays):
        lines.blocks[i] = block(arrays[i], lines.count, 1, lines.nodes, False)
    return 0


cdef inline void visit(Lines* lines, Py_ssize_t line) noexcept:
    cdef Py_ssize_t i
    lines.ground = lines.below.data + line * lines.below.step
    for i in range(lines.arrays):
        lines.at[i] = lines.blocks[i].data + line * lines.blocks[i].step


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
        if fabs(change) < 0.2:  # the next would be under 0.002 K
            break
    return T


cdef Py_ssize_t lift(
    double* parcel, const double* T, double r, const double* p, const double* exner, Py_ssize_t n, double r_d,
    double c_pd,
) noexcept:
    """The lowest air's temperature at each node, up to its level of neutral buoyancy. Returns the nodes under that."""
    cdef double epsilon = r_d / R_V, e = p[0] * r / (epsilon + r), entropy, now = T[0], power = 1.0, rise
    cdef bint cloudy = False
    cdef Py_ssize_t k, top = 0
    entropy = c_pd * log(now) - r_d * log(p[0] - e) + r * (LATENT / now - R_V * log(e / saturation(now, p[0])))
    parcel[0] = now
    for k in range(1, n):
        rise = 1 - exner[k] / exner[k - 1]
        now *= 1 - power * rise  # at the last layer's lapse rate
        if not now > COLDEST:
            break
        cloudy = cloudy or saturation(now, p[k]) * (epsilon + r) < p[k] * r
        if cloudy:
            now = on_pseudo_adiabat(entropy, now, p[k], r_d, c_pd)
            power = min(max((1 - now / parcel[k - 1]) / rise, 0.2), 1.0)
        if cloudy and now > T[k]:
            top = k + 1
        elif top:
            break
        parcel[k] = now
    return top


def convect(ground, arrays, double share, double humidity, double r_d, double c_pd):
    """Take a share of the way to Frierson's (2007) reference profiles.

    The arrays are the internal energy and the vapour that each kg gains, which are set; then the mass, g z, T, r_v, p
    and Pi. The ground gets the rain and its energy. Air that is given its enthalpy at fixed density has the intended
    temperature once it has expanded. The vapour relaxes more slowly if its rain would give more heat than the
    relaxation of the temperature asks for, so the rain begins gradually as the air becomes unstable.
    """
    cdef Lines lines
    open_lines(&lines, ground, 2, arrays)
    cdef Py_ssize_t line, k, top, n = lines.nodes
    cdef double e, heat, rain, last, slowing, part, capacity, shift, epsilon = r_d / R_V
    for line in range(lines.count):
        visit(&lines, line)
        energy, vapour, mass, potential = lines.at[0], lines.at[1], lines.at[2], lines.at[3]
        T, r, p, exner = lines.at[4], lines.at[5], lines.at[6], lines.at[7]
        top = lift(energy, T, r[0], p, exner, n, r_d, c_pd) if r[0] > 0 and T[0] > COLDEST else 0
        heat = rain = 0.0
        for k in range(top):
            heat += mass[k] * (c_pd + C_PV * r[k]) * (energy[k] - T[k])
        top *= heat > 0
        for k in range(top):
            e = humidity * saturation(energy[k], p[k])
            vapour[k] = epsilon * e / (p[k] - e) - r[k]
            rain -= mass[k] * vapour[k]
        last, slowing = 1.0, min(heat / (LATENT * rain), 1.0) if rain > 0 else 1.0
        while top and rain <= 0:  # shallow convection, whose last node takes the fraction that leaves no rain
            rain += mass[top - 1] * vapour[top - 1]
            if rain > 0:
                last, rain = rain / (mass[top - 1] * vapour[top - 1]), 0.0
                break
            top -= 1
        rain = share * slowing * rain if top else 0.0
        lines.ground[0], lines.ground[1] = rain, rain * (C_PL * T[0] + potential[0])
        heat, capacity = lines.ground[1], 0.0
        for k in range(top):
            part = share * (last if k == top - 1 else 1.0)
            vapour[k] *= part * slowing
            energy[k] = part * (c_pd + C_PV * r[k]) * (energy[k] - T[k]) + vapour[k] * (L_V_0 + C_PV * T[k])
            heat += mass[k] * (energy[k] + vapour[k] * potential[k])
            capacity += mass[k] * part * (c_pd + C_PV * r[k])
        shift = heat / capacity if top else 0.0  # of the reference temperature, which keeps the energy
        for k in range(top):
            energy[k] -= share * (last if k == top - 1 else 1.0) * (c_pd + C_PV * r[k]) * shift
        for k in range(top, n):
            energy[k] = vapour[k] = 0.0


def hand_down(ground, arrays, double capacity):
    """Water that falls takes each node's temperature, and leaves its potential energy there as heat.

    The arrays are that heat for each kg, which is added to; then the mixing ratio that has gone, the mass, g z and T.
    The ground gets the water that lands, and its heat and potential energy.
    """
    cdef Lines lines
    open_lines(&lines, ground, 2, arrays)
    cdef Py_ssize_t line, k
    cdef double falling
    for line in range(lines.count):
        visit(&lines, line)
        heat, lost, mass, potential, T = lines.at[0], lines.at[1], lines.at[2], lines.at[3], lines.at[4]
        falling = 0.0
        for k in range(lines.nodes - 1, 0, -1):
            falling += mass[k] * lost[k]
            heat[k - 1] += falling * (capacity * (T[k] - T[k - 1]) + potential[k] - potential[k - 1]) / mass[k - 1]
        falling += mass[0] * lost[0]
        lines.ground[0], lines.ground[1] = falling, falling * (capacity * T[0] + potential[0])


cdef inline double depth(
    const double* z, const double* b, const double* u, const double* v, Py_ssize_t n, Py_ssize_t degree,
    double excess, double friction, double critical,
) noexcept:
    """Where the bulk Richardson number, counted from the middle of the lowest layer, becomes critical."""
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


def turbulence(ground, arrays, Py_ssize_t degree, double critical, double length, double dt):
    """The coefficients of a boundary layer's backward step.

    The first four arrays are set. Between each node and the next: rho_d K for the wind, and rho_d K dt / dz for the
    scalars. At each node, for each kg: its share of a flux from the ground, with the non-local part; and its share
    of heat that is spread through the boundary layer. The others are the height over the ground, the mass, rho_d
    between the nodes, g ln(theta_v), u and v. The ground has u_*, the flux of buoyancy, a place for the depth of air
    that would slow under a stress as much as the lowest layer does, and the shares of that layer's nodes in it.
    """
    cdef Lines lines
    open_lines(&lines, ground, degree + 5, arrays)
    cdef Py_ssize_t line, k, low, high, n = lines.nodes
    cdef double friction, flux, cubed, h, mixed, plumes, prandtl, carried, at, gap, shear, stability, local, w, shape
    cdef double rising, risen, within, held, link
    for line in range(lines.count):
        visit(&lines, line)
        viscosity, links, source, spread = lines.at[0], lines.at[1], lines.at[2], lines.at[3]
        z, mass, rho, b, u, v = lines.at[4], lines.at[5], lines.at[6], lines.at[7], lines.at[8], lines.at[9]
        friction, flux = lines.ground[0], lines.ground[1]
        cubed, prandtl, carried, mixed = friction * friction * friction, 1.0, 0.0, 0.0
        h = depth(z, b, u, v, n, degree, 0.0, friction, critical)
        if flux > 0:
            mixed = cbrt(cubed + 15 * KARMAN * SURFACE * h * flux)
            h = depth(z, b, u, v, n, degree, EXCESS * flux / mixed, friction, critical)
            mixed, plumes = cbrt(cubed + 15 * KARMAN * SURFACE * h * flux), cbrt(h * flux)
            prandtl = sqrt(friction / mixed) + NON_LOCAL * KARMAN * SURFACE * plumes / mixed
            carried = NON_LOCAL * plumes / (mixed * mixed * h)
        risen = within = 0.0
        for k in range(n - 1):
            at, gap = (z[k] + z[k + 1]) / 2, z[k + 1] - z[k]
            shear = ((u[k + 1] - u[k]) * (u[k + 1] - u[k]) + (v[k + 1] - v[k]) * (v[k + 1] - v[k])) / (gap * gap)
            # Smoothed as the nodes' wind is. Otherwise stable air forms steps, and momentum leaks through them.
            low, high = max(k - 1, 0), min(k + 2, n - 1)
            stability = (b[high] + b[k + 1] - b[k] - b[low]) / (z[high] + gap - z[low])
            if stability > 0:
                local = sqrt(shear) * shear * shear / (shear * shear + 10 * stability * (shear + 8 * stability))
            else:
                local = sqrt(shear - 18 * stability)
            w = KARMAN * at * length / (KARMAN * at + length)
            local *= w * w
            shape = 0.0
            if at < h:
                if flux > 0:
                    w = mixed if at > SURFACE * h else cbrt(cubed + 15 * KARMAN * at * flux)
                else:
                    stability = -KARMAN * at * flux / (cubed + 1e-30)  # z / L
                    w = friction / (1 + 5 * stability if stability < 1 else 5 + stability)
                shape = KARMAN * w * at * (1 - at / h) * (1 - at / h)
            viscosity[k], links[k] = rho[k] * max(shape, local), rho[k] * max(shape / prandtl, local) * dt / gap
            rising = carried * shape / prandtl
            source[k], risen = (risen - rising) / mass[k], rising
            spread[k] = min(max((h - z[k]) / z[1] + 1, 0.0), 1.0)
            within += mass[k] * spread[k]
        viscosity[n - 1] = links[n - 1] = spread[n - 1] = 0.0
        source[n - 1], within = risen / mass[n - 1], 1 / within
        for k in range(degree + 2):
            source[k] += lines.ground[3 + k] / mass[k]
        held = 0.0  # the air that a push on this part moves with it
        for k in range(n - 2, -1, -1):
            spread[k] *= within
            if k >= degree and held:
                link = dt * (viscosity[k] + viscosity[k + 1]) / (z[k + 2] - z[k])
                held *= link / (link + held)
            held += rho[k] * (z[k + 1] - z[k])
        lines.ground[2] = 2 * held / (rho[0] + rho[degree])


def supply(ground, arrays, double inverse_epsilon):
    """Add the ground's rho_d theta_d and vapour, for each m2, where a backward step has taken a unit from it.

    The arrays are theta_vd, r_v, that response and the mass. Dew takes no more than a node has, so the ground's second
    entry is set to what was really added.
    """
    cdef Lines lines
    open_lines(&lines, ground, 2, arrays)
    cdef Py_ssize_t line, k
    cdef double heat, water, gain, factor
    for line in range(lines.count):
        visit(&lines, line)
        theta, r, response, mass = lines.at[0], lines.at[1], lines.at[2], lines.at[3]
        heat, water, lines.ground[1] = lines.ground[0], lines.ground[1], 0.0
        for k in range(lines.nodes):
            factor = 1 + r[k] * inverse_epsilon
            gain = max(water * response[k], -max(r[k], 0.0))
            theta[k] += heat * response[k] * factor
            if gain:
                theta[k] *= 1 + gain * inverse_epsilon / factor
                r[k] += gain
                lines.ground[1] += mass[k] * gain
