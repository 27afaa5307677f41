"""The two streams of grey radiation: dU/dtau = U - B and dD/dtau = B - D, through isothermal layers."""

from libc.math cimport exp

from pymoist.kernels.arrays cimport Block, block


def streams(out, pressures, temperatures, bounds, double linear, double shortwave, double sigma):
    """For each line, the net downward longwave and shortwave at the `pressures`, which bound its layers from below.

    `bounds` has the whole optical depth, the ground's temperature, the sunlight and the albedo. The air above the lid
    is in radiative equilibrium: at an optical depth tau it returns the share tau / (2 + tau) of what rises into it.
    """
    cdef Block result = block(out, 0, 2, -1, True)
    cdef Py_ssize_t line, k, count = result.stride - 1
    cdef Block levels = block(pressures, result.rows, 1, count + 1, False)
    cdef Block air = block(temperatures, result.rows, 1, count, False), ends = block(bounds, result.rows, 1, 4, False)
    cdef double* net
    cdef double* passed  # each layer's transmission, until the shortwave takes its place
    cdef double* p
    cdef double* T
    cdef double* given
    cdef double s, tau, below, flux, lid
    for line in range(result.rows):
        net, given = result.data + line * result.step, ends.data + line * ends.step
        passed, p, T = net + result.stride, levels.data + line * levels.step, air.data + line * air.step
        tau, flux = given[0], sigma * fourth(given[1])
        net[0] = -flux
        for k in range(count):
            below, s = tau, p[k + 1] / p[0]
            tau = given[0] * (linear * s + (1 - linear) * fourth(s))
            passed[k] = exp(tau - below)
            flux += (1 - passed[k]) * (sigma * fourth(T[k]) - flux)
            net[k + 1] = -flux
        flux *= tau / (2 + tau)
        net[count] += flux
        for k in range(count - 1, -1, -1):
            flux += (1 - passed[k]) * (sigma * fourth(T[k]) - flux)
            net[k] += flux
        lid = fourth(p[count] / p[0])
        flux = given[3] * exp(shortwave * (lid - 1))
        for k in range(count + 1):
            passed[k] = given[2] * ((exp(shortwave * (lid - fourth(p[k] / p[0]))) if shortwave else 1.0) - flux)


cdef inline double fourth(double x) noexcept:
    return (x * x) * (x * x)
