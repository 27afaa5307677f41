"""Forward steps of diffusion, by finite volumes around the nodes, and Smagorinsky's viscosity.

`mixing` is in V_rho. `sideways` times it is rho_d K dt along true horizontals, and `upright` times it along the
vertical. Inputs need fresh ghosts. On a curved mesh, gradients.py and stresses.py prepare what only it reads.
A step leaves alone the layers over a column's entry of `tops`.
"""

import itertools
import math
from typing import Any

from kernels.forms._lattice import Index, Lattice, moved
from kernels.forms.air import Air
from kernels.forms.microphysics import excess_vapour
from kernels.generator import Array, Cell, Columns, Double, Layers, Scalar, kernel, maximum, minimum, where
from pymoist import thermodynamics
from pymoist.constants import R_V

CLOUDY = 1e-6  # kg/kg of cloud, above which air moves moist-adiabatically


def _flat(curved: bool, **_: Any) -> bool:
    return not curved


@kernel(mixed="double", mixed_only=_flat)
def scalar(
    cell: Cell,
    out: Double,
    old: Double,
    background: Double,
    mass: Double,
    mixing: Array,
    sideways: Scalar,
    upright: Scalar,
    floor: Scalar,
    shares: Layers,
    tops: Columns,
    pulls: Array,
    tilts: Array,
) -> None:
    """m (q - old) = the sum over a node's faces of rho_d K dt area grad(old - background).

    The background's part of the flux could empty a node, so no face takes more than its axis's share of what a node
    holds above `floor`. Both sides of a face find the same flux, which conserves the sum of m q.
    """
    grid, up = Lattice(cell), cell.up
    tops.stop_at()

    def side_weight(node: Index) -> Any:
        """rho_d K times the depth that a node stands for."""
        parts = (moved(node, up, -1), node)
        return grid.node_depth(node[up]) * sum(grid.value(mixing, part) * grid.width(up, part[up]) for part in parts)

    def conductance(axis: int, low: Index, high: Index) -> Any:
        if axis == up:
            return (upright * grid.area(low)) * grid.inverse_depth(low) * grid.value(mixing, low)
        shape = grid.inverse_width(axis, 0) * grid.inverse_gap(axis, high[axis])
        return (0.5 * sideways * grid.area(low) * shape) * (side_weight(low) + side_weight(high))

    def crossing(node: Index) -> Any:
        """A node's part of the horizontal flux through the sloping floors over and under it."""
        faces = [(axis, moved(node, axis, side)) for axis in range(up) for side in (0, 1)]
        return sum(grid.value(tilts, face, axis * cell.nodes) * grid.on_face(pulls, axis, face) for axis, face in faces)

    def departure(node: Index) -> Any:
        return grid.value(old, node) - grid.value(background, node)

    def spare(node: Index, axis: int) -> Any:
        return maximum(grid.value(mass, node) * (grid.value(old, node) - floor) * shares.read((), axis), 0.0)

    def flux(axis: int, low: Index) -> Any:
        high = moved(low, axis, 1)
        if cell.curved and axis != up:
            wanted = -sideways * grid.on_face(pulls, axis, high)
        else:
            wanted = conductance(axis, low, high) * (departure(low) - departure(high))
            if cell.curved:
                wanted += sideways * grid.in_air(low[up], crossing(low) + crossing(high))
        return minimum(spare(low, axis), maximum(-spare(high, axis), wanted))

    def advanced(node: Index) -> Any:
        gain = sum(flux(axis, moved(node, axis, -1)) - flux(axis, node) for axis in cell.axes)
        return grid.value(old, node) + gain / grid.value(mass, node)

    out.write(grid.each(advanced), element=cell.theta)


@kernel(degree=(0,), curved=(False,), mixed="double")
def departure(cell: Cell, out: Array, wind: Double, reference: Double) -> None:
    """The wind that a step of `momentum` starts from."""
    out.write(wind.read((cell.dim,)) - reference.read((cell.dim,)))


@kernel(curved=(False,), mixed="single")
def momentum(
    cell: Cell,
    wind: Double,
    departure: Array,
    rho: Double,
    mixing: Array,
    sideways: Scalar,
    upright: Scalar,
    symmetric: Scalar,
    tops: Columns,
) -> None:
    """Add div[rho_d K dt (grad v' + symmetric (grad v')^T)] / rho_d to the wind, for its departure v'."""
    grid, strengths = Lattice(cell), [*[sideways] * cell.up, upright]
    tops.stop_at()

    def pressing(axis: int, part: Index) -> Any:
        return grid.value(mixing, part) * grid.stretching(departure, axis, part)

    def shearing(axis: int, across: int, edge: Index) -> Any:
        return grid.around(mixing, axis, across, edge) * (
            grid.shear(departure, axis, across, edge) + symmetric * grid.shear(departure, across, axis, edge)
        )

    def change(axis: int, face: Index) -> Any:
        sides = (moved(face, axis, -1), face)
        widths = [grid.width(axis, part[axis]) for part in sides]
        sheared = sum(
            (shearing(axis, other, moved(face, other, 1)) - shearing(axis, other, face))
            * (strengths[other] * grid.inverse_width(other, 0))
            for other in cell.axes
            if other != axis
        )
        pressed = (2 + 2 * symmetric) * strengths[axis] * (pressing(axis, sides[1]) - pressing(axis, sides[0]))
        force = pressed + sum(widths) / 4 * sheared
        inertia = sum(grid.value(rho, part) * width for part, width in zip(sides, widths, strict=True))
        area = math.prod(cell.size(other) for other in cell.axes if other != axis)
        return area * force / inertia

    for axis, element in enumerate(cell.velocity):
        changes = grid.each(lambda face, axis=axis: change(axis, face))
        wind.write_velocity(changes, axis, wind.nodes(element, axis * cell.nodes))


def squared_deformation(grid: Lattice, wind: Array, part: Index) -> Any:
    """2 S_ij S_ij, each shear's square being the mean of those on a part's four edges."""
    total: Any = 2 * sum(grid.stretching(wind, axis, part) ** 2 for axis in grid.cell.axes)
    for a, b in itertools.combinations(grid.cell.axes, 2):
        edges = [moved(moved(part, a, i), b, j) for i in (0, 1) for j in (0, 1)]
        total += sum((grid.shear(wind, a, b, edge) + grid.shear(wind, b, a, edge)) ** 2 for edge in edges) / 4
    return total


def curved_deformation(grid: Lattice, speeds: Array, level: Array, shears: Array, part: Index) -> Any:
    """The same on a curved mesh, from its horizontal terms and the vertical shears on the side faces."""
    up = grid.cell.up
    low, high = (grid.value(speeds, moved(part, up, side), up * grid.cell.nodes) for side in (0, 1))
    total = grid.value(level, part) + 2 * ((high - low) * grid.inverse_depth(part)) ** 2
    vertical = [
        [grid.on_face(shears, axis, moved(moved(part, axis, i), up, j)) for i in (0, 1) for j in (0, 1)]
        for axis in range(up)
    ]
    squares = sum(shear**2 for edges in vertical for shear in edges)
    if up == 1:
        return total + squares / 4
    # The shears are along the faces' normals, whose angle has this cotangent, but for its sign.
    skew = grid.cell.metric().shape(0, 1, grid.cell.rho)[part[:-1]].item()
    return (
        total + squares * ((1 + skew**2) / 4) + sum(vertical[0]) * sum(vertical[1]) * (skew * (1 + skew**2) ** 0.5 / 8)
    )


def squared_buoyancy_frequency(
    grid: Lattice, part: Index, cloudy: tuple[Any, Any] | None, rho: Array, *fields: Array
) -> Any:
    """N^2 from the density potential temperature, but in cloud from equation 36 of Durran and Klemp (1982).

    That holds for saturated air. So with a `clearing` of 1, a part is cloudy only if the mixture of its two ends still
    is once it has evaporated what it can. With 0 any cloud counts, and dry air over a cloud's top seems very unstable.
    With a `condensing` of 1, vapour that is about to join some cloud counts too. `cloudy` has the two, unless r_c is 0.
    """
    up, gas = grid.cell.up, grid.cell.gas
    ends = [(grid.value(field, part), grid.value(field, moved(part, up, 1))) for field in fields]
    theta, r_v, r_c, r_r = (0.5 * (low + high) for low, high in ends)
    d_theta, d_v, d_c, d_r = (high - low for low, high in ends)
    warming = d_theta / theta
    if cloudy:
        clearing, condensing = cloudy
        mixture = Air(gas, gas.exner(grid.value(rho, part), theta), theta, r_v, r_c, r_r)
        cloud = r_c + clearing * minimum(excess_vapour(mixture), where(r_c > 0.0, condensing, 0.0))
        heat = thermodynamics.latent_heat(mixture.T) / mixture.T
        d_log_theta_d = warming - R_V * d_v / gas.gas_constant(r_v)
        factor = (1 + heat * r_v / gas.r_d) / (1 + heat**2 * r_v / (gas.c_pd * R_V))
        warming = where(cloud > CLOUDY, factor * (d_log_theta_d + heat * d_v / gas.c_pd), warming)
    return grid.cell.gravity * grid.inverse_depth(part) * (warming - (d_v + d_c + d_r) / (1 + r_v + r_c + r_r))


@kernel(
    cloudy=(True, False),
    only=lambda cloudy, degree, curved, **_: cloudy or not (degree or curved),
    mixed="single",
    mixed_only=_flat,
)
def smagorinsky(
    cell: Cell,
    mixing: Array,
    wind: Array,
    rho: Double,
    theta: Double,
    r_v: Double,
    r_c: Double,
    r_r: Double,
    scales: Array,
    inverse_prandtl: Scalar,
    clearing: Scalar,
    condensing: Scalar,
    level: Array,
    shears: Array,
    *,
    cloudy: bool,
) -> None:
    """rho_d K, with K = l^2 max(2 S_ij S_ij - N^2 / Pr, 0)^(1/2). Returns the largest K times the stiffness.

    `scales` holds each cell's l^2 and its stiffness. On a curved mesh the wind is given as its speeds.
    Columns without any cloud need not take the `cloudy` form.
    """
    grid = Lattice(cell)
    squared_length, stiffness = scales.read((2,))

    def viscosity(part: Index) -> Any:
        test = (clearing, condensing) if cloudy else None
        stability = squared_buoyancy_frequency(grid, part, test, rho, theta, r_v, r_c, r_r)
        if cell.curved:
            deformation = curved_deformation(grid, wind, level, shears, part)
        else:
            deformation = squared_deformation(grid, wind, part)
        return squared_length * maximum(deformation - inverse_prandtl * stability, 0.0) ** 0.5

    values = grid.each(viscosity)
    mixing.write(values * rho.nodes(cell.rho))
    cell.report_max(stiffness * maximum.reduce(values.ravel()))
