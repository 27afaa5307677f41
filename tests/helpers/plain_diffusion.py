"""The finite volumes of the diffusion kernels, on whole (z, [y,] x) arrays. Axes are numbered x, [y,] z."""

import itertools

import numpy as np

from pymoist import thermodynamics as th
from pymoist.constants import C_PD, EPSILON, GRAVITY, R_D


class Grid:
    def __init__(self, domain):
        self.domain, self.axes, self.up = domain, range(domain.dim), domain.dim - 1
        self.closed = [*domain.mesh.walls, True]
        self.widths, self.gaps = [], []
        for axis, centres in enumerate(domain.rho.coordinates()):
            centres, parts = centres.ravel(), domain.degree + 1
            self.widths.append(self.along(axis, np.repeat(np.diff(domain.mesh.edges(axis)) / parts, parts)))
            length = np.inf if self.closed[axis] else domain.mesh.lengths[axis]
            self.gaps.append(self.along(axis, np.diff([centres[-1] - length, *centres, centres[0] + length])))

    def along(self, axis, line):
        return line.reshape((1,) * (self.up - axis) + (-1,) + (1,) * axis)

    def padded(self, axis, array, ends=(1, 1)):
        """With a neighbour at each end: periodic, or zero beyond a boundary."""
        pads = [ends if other == axis else (0, 0) for other in self.axes][::-1]
        return np.pad(array, pads, "constant" if self.closed[axis] else "wrap")

    def sides(self, axis, array):
        return np.delete(array, -1, -1 - axis), np.delete(array, 0, -1 - axis)

    def mean(self, axis, array):
        return sum(self.sides(axis, array)) / 2

    def winds(self, fields):
        """Each component on all of its faces."""
        names = "uw" if self.up == 1 else "uvw"
        return [self.padded(a, fields[name], (0, int(a != self.up))) for a, name in enumerate(names)]

    def gradient(self, winds, a, b):
        if a == b:
            return np.diff(winds[a], axis=-1 - a) / self.widths[a]
        inner = np.isfinite(self.gaps[a])
        return np.diff(self.padded(b, winds[a]), axis=-1 - b) / self.gaps[b] * inner


def scalar_rate(grid, departure, mass, mixing, only_vertical=False):
    """div(mixing grad q') / rho_d, without the limit on what a node gives."""
    up, ground = grid.up, np.prod([width.flat[0] for width in grid.widths[:-1]])
    gain = np.diff(grid.padded(up, ground * mixing * np.diff(departure, axis=0) / grid.widths[up]), axis=0)
    side = 2 * grid.mean(up, grid.padded(up, mixing * grid.widths[up]))
    side *= 0.5 if grid.domain.degree == 0 else grid.along(up, np.resize([1 / 3, 2 / 3], len(side)))
    for a in range(0 if only_vertical else up):
        flux = grid.mean(a, grid.padded(a, side)) * np.diff(grid.padded(a, departure), axis=-1 - a) / grid.gaps[a]
        gain += np.diff(flux, axis=-1 - a) * ground / grid.widths[a]
    return gain / mass


def wind_rates(grid, departures, rho, mixing, symmetric, only_vertical=False):
    """With `only_vertical`, the second derivatives along the vertical alone."""
    winds, rates = grid.winds(departures), []
    for a in grid.axes:
        length = grid.mean(a, grid.padded(a, grid.widths[a]))
        force = np.diff(grid.padded(a, mixing * (1 + symmetric) * grid.gradient(winds, a, a)), axis=-1 - a)
        force *= a == grid.up or not only_vertical
        for b in set([grid.up] if only_vertical else grid.axes) - {a}:
            on_edges = grid.mean(a, grid.mean(b, grid.padded(a, grid.padded(b, mixing))))
            stress = on_edges * (grid.gradient(winds, a, b) + (symmetric > only_vertical) * grid.gradient(winds, b, a))
            force += length * np.diff(stress, axis=-1 - b) / grid.widths[b]
        rate = force / grid.mean(a, grid.padded(a, rho * grid.widths[a])) * np.isfinite(grid.gaps[a])
        rates.append(rate if a == grid.up else grid.sides(a, rate)[0])
    return rates


def eddy_viscosity(grid, fields, coefficient, prandtl, any_cloud=False):
    winds, up = grid.winds(fields), grid.up
    strain = 2 * sum(grid.gradient(winds, a, a) ** 2 for a in grid.axes)
    for a, b in itertools.combinations(grid.axes, 2):
        strain += grid.mean(a, grid.mean(b, (grid.gradient(winds, a, b) + grid.gradient(winds, b, a)) ** 2))
    fields = fields | {"r_t": fields["r_v"] + fields["r_c"] + fields["r_r"]}
    names = ("theta_vd", "r_v", "r_c", "r_t")
    theta, r_v, r_c, r_t = (grid.mean(up, fields[name]) for name in names)
    d_theta, d_v, _, d_t = (np.diff(fields[name], axis=0) / grid.widths[up] for name in names)
    T = th.temperature(theta, th.exner(fields["rho_d"], theta), r_v)
    L = th.latent_heat(T)
    factor = (1 + L * r_v / (R_D * T)) / (1 + EPSILON * L**2 * r_v / (C_PD * R_D * T**2))
    moist = factor * (d_theta / theta - d_v / (EPSILON + r_v) + L * d_v / (C_PD * T))
    r_sat = th.saturation_mixing_ratio(T, th.pressure(th.exner(fields["rho_d"], theta)))
    if not any_cloud:
        r_c = r_c - np.maximum(r_sat - r_v, 0) / (1 + EPSILON * L**2 * r_sat / (C_PD * R_D * T**2))
    stability = GRAVITY * (np.where(r_c > 1e-6, moist, d_theta / theta) - d_t / (1 + r_t))
    if not any_cloud:
        stability = grid.mean(up, grid.mean(up, np.concatenate([stability[:1], stability, stability[-1:]])))
    spacing = np.prod(np.broadcast_arrays(*grid.widths), axis=0) ** (1 / (up + 1))
    return (coefficient * spacing) ** 2 * np.sqrt(np.maximum(strain - stability / prandtl, 0))
