"""The closures' eddy viscosities, in the parts of each cell, from the resolved strain and stability.

`stirring` has three fields of V_rho: the horizontal terms of S^2 = 2 S_ij S_ij, the others, and N^2.
`scales` has each cell's stiffness, its horizontal and its vertical filter width, and then for each height of parts
one over the distance from the ground, or zero if the ground does not shorten the eddies.
`level` and `upright` receive rho_d K along horizontals and along the vertical. They differ only if `apart` is 1.
"""

import itertools
from typing import Any

import numpy as np

from kernels.forms._lattice import Index, Lattice, is_flat, moved
from kernels.forms.air import Air
from kernels.forms.microphysics import excess_vapour
from kernels.generator import Array, Cell, Columns, Double, Scalar, kernel, maximum, minimum, where
from pymoist import thermodynamics
from pymoist.constants import KARMAN, R_V

CLOUDY = 1e-6  # kg/kg of cloud, above which air moves moist-adiabatically
C_M, C_STABLE, C_DISSIPATION = 0.1, 0.76, (0.19, 0.74)  # Deardorff (1980); Moeng and Wyngaard (1988)
WALL_SLOPE = KARMAN * (C_DISSIPATION[0] / C_M**3) ** 0.25  # his length over the height, for the logarithmic law
SEED = 1e-3  # m/s; stable air mixes over the length of eddies this fast at least, so that a shear can start them


def flat_deformation(grid: Lattice, wind: Array, part: Index) -> list[Any]:
    """The two shares of S^2, each shear's square being the mean of those on a part's four edges."""
    up, shares = grid.cell.up, [0.0, 0.0]
    for axis in grid.cell.axes:
        shares[axis == up] += 2 * grid.stretching(wind, axis, part) ** 2
    for a, b in itertools.combinations(grid.cell.axes, 2):
        edges = [moved(moved(part, a, i), b, j) for i in (0, 1) for j in (0, 1)]
        shears = [grid.shear(wind, a, b, edge) + grid.shear(wind, b, a, edge) for edge in edges]
        shares[b == up] += sum(shear**2 for shear in shears) / 4
    return shares


def curved_deformation(grid: Lattice, speeds: Array, level: Array, shears: Array, part: Index) -> list[Any]:
    """The same on a curved mesh, from the first share and the vertical shears on the side faces."""
    up = grid.cell.up
    low, high = (grid.value(speeds, moved(part, up, side), up * grid.cell.nodes) for side in (0, 1))
    vertical = [
        [grid.on_face(shears, axis, moved(moved(part, axis, i), up, j)) for i in (0, 1) for j in (0, 1)]
        for axis in range(up)
    ]
    sheared = sum(shear**2 for edges in vertical for shear in edges) / 4
    if up == 2:  # The shears are along the faces' normals, whose angle has this cotangent, but for its sign.
        skew = grid.cell.metric().shape(0, 1, grid.cell.rho)[part[:-1]].item()
        sheared = sheared * (1 + skew**2) + sum(vertical[0]) * sum(vertical[1]) * (skew * (1 + skew**2) ** 0.5 / 8)
    return [grid.value(level, part), 2 * ((high - low) * grid.inverse_depth(part)) ** 2 + sheared]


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
    mixed_only=is_flat,
)
def stir(
    cell: Cell,
    stirring: Array,
    wind: Array,
    rho: Double,
    theta: Double,
    r_v: Double,
    r_c: Double,
    r_r: Double,
    clearing: Scalar,
    condensing: Scalar,
    level: Array,
    shears: Array,
    *,
    cloudy: bool,
) -> None:
    """On a curved mesh the wind is given as its speeds. Columns without any cloud need not take the `cloudy` form."""
    grid = Lattice(cell)
    for plane, part in enumerate(np.ndindex(grid.shape)):
        test = (clearing, condensing) if cloudy else None
        stability = squared_buoyancy_frequency(grid, part, test, rho, theta, r_v, r_c, r_r)
        if cell.curved:
            shares = curved_deformation(grid, wind, level, shears, part)
        else:
            shares = flat_deformation(grid, wind, part)
        for field, value in enumerate([*shares, stability]):
            stirring.write([value], field * cell.nodes + plane)


def _inputs(grid: Lattice, stirring: Array, scales: Array, friction: Columns) -> tuple[Any, ...]:
    """The fields of `stirring` and the entries of `scales`.

    The ground is under half of the lowest parts' edges. There the shear is the logarithmic law's for this u_*.
    """
    cell = grid.cell
    across, rest, stability = stirring.read((3, *grid.shape))
    nearness = scales.read((grid.parts,), 3)
    on_ground = (friction.read(grid.shape[:-1]) * (nearness[0] / KARMAN)) ** 2
    rest[..., 0] += (0.5 * (1 - cell.is_open(cell.up, 0))) * on_ground
    return across, rest, stability, *scales.read((3,)), nearness


def _write(cell: Cell, level: Array, upright: Array, values: tuple[np.ndarray, np.ndarray], rho: Double) -> Any:
    """Returns the largest of the cell's K."""
    for array, each in zip((level, upright), values, strict=True):
        array.write(each * rho.nodes(cell.rho))
    return maximum.reduce(np.ravel(values))


@kernel(mixed="single", mixed_only=is_flat)
def smagorinsky(
    cell: Cell,
    level: Array,
    upright: Array,
    stirring: Array,
    rho: Double,
    scales: Array,
    friction: Columns,
    apart: Scalar,
    coefficient: Scalar,
    inverse_prandtl: Scalar,
    shared: Scalar,
) -> None:
    """K = l^2 max(S^2 - N^2 / Pr, 0)^(1/2). Returns the largest K times the stiffness.

    The parts under and over each have a `shared` weight in its N^2. Without that, stable air would break into steps
    two parts deep, whose neutral halves would pass momentum at any Richardson number.
    """
    grid, up = Lattice(cell), cell.up
    across, rest, own, stiffness, width, depth, nearness = _inputs(grid, stirring, scales, friction)

    def beside(part: Index, side: int) -> Any:
        other = grid.value(stirring, moved(part, up, 2 * side - 1), 2 * cell.nodes)
        return grid.is_open(up, part[up] + side) * (other - own[part])

    stability = own + shared * grid.each(lambda part: beside(part, 0) + beside(part, 1))
    free = (coefficient * depth) ** 2
    squared_length = free / (1 + free * (nearness / KARMAN) ** 2)
    vertical = squared_length * maximum(across + rest - inverse_prandtl * stability, 0.0) ** 0.5
    horizontal = where(apart > 0.0, (coefficient * width) ** 2 * across**0.5, vertical)
    cell.report_max(stiffness * _write(cell, level, upright, (horizontal, vertical), rho))


@kernel(mixed="single", mixed_only=is_flat)
def deardorff(
    cell: Cell,
    level: Array,
    upright: Array,
    level_diffusivity: Array,
    upright_diffusivity: Array,
    energy: Double,
    stirring: Array,
    rho: Double,
    scales: Array,
    friction: Columns,
    apart: Scalar,
    dt: Scalar,
) -> None:
    """The viscosity and the diffusivity of the subgrid energy e, and a step of its sources. Returns as above.

    For q = e^(1/2) they are dq/dt = gain - damping q - decay q^2. The losses are implicit, so a step of any length
    keeps q positive and has the true equilibrium.
    """
    grid = Lattice(cell)
    across, rest, stability, stiffness, width, depth, nearness = _inputs(grid, stirring, scales, friction)
    ends = maximum(energy.function(cell.theta).values, 0.0)
    speed = (0.5 * (ends[..., :-1] + ends[..., 1:])) ** 0.5
    seeded, stable = maximum(speed, SEED), maximum(stability, 1e-20)
    length = minimum(depth / (1 + (nearness * (depth / WALL_SLOPE)) ** 2) ** 0.5, C_STABLE * seeded / stable**0.5)
    share = length * (1 / depth)
    for_heat = length * (1 + 2 * share)
    sideways, sideways_for_heat = where(apart > 0.0, width, length), where(apart > 0.0, 3 * width, for_heat)
    _write(cell, level, upright, (sideways * (C_M * speed), length * (C_M * speed)), rho)
    diffusivities = sideways_for_heat * (C_M * speed), for_heat * (C_M * speed)
    _write(cell, level_diffusivity, upright_diffusivity, diffusivities, rho)
    cell.report_max(stiffness * maximum.reduce((maximum(sideways, length) * (C_M * speed)).ravel()))

    rates = (
        C_M * (sideways * across + length * rest + for_heat * maximum(-stability, 0.0)),
        C_M * for_heat * stable / seeded,
        (C_DISSIPATION[0] + C_DISSIPATION[1] * share) / length,
    )
    gain, damping, decay = ((0.5 * dt) * grid.mean_at_nodes(rate) for rate in rates)
    given = ends[..., :-1] ** 0.5 + gain
    new = 2 * given / (1 + damping + ((1 + damping) ** 2 + 4 * decay * given) ** 0.5)
    old = energy.nodes(cell.theta)
    energy.write(old + (new**2 - old), element=cell.theta)
