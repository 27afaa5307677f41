"""An atmosphere in balance on the model's own grid."""

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.atmospheres import Atmosphere, CloudyAir, HumidAir, MoistAir, SaturatedAir, quantities
from pymoist.experiment.quantity import Array, Coordinates
from pymoist.initial import hydrostatic, moisture
from pymoist.initial.block import Block
from pymoist.initial.column import Air, Column
from pymoist.initial.iteration import converge
from pymoist.mesh import Mesh
from pymoist.mesh.geometry import Geometry

CLIMB = np.linspace(0, 1, 33)[:, None]  # the points from sea level to the ground
SIMPSON = np.array([1, *[4, 2] * 15, 4, 1])[:, None] / 96


class Profiles:
    """What an atmosphere prescribes at some nodes."""

    def __init__(self, atmosphere: Atmosphere, mesh: Mesh, nodes: Coordinates) -> None:
        self._atmosphere, self._z, self._gas, ranges = atmosphere, nodes["z"], mesh.gas, quantities(mesh)
        names = [name for name in vars(atmosphere) if name in ranges and name not in ("surface_pressure", "u", "v")]
        self.given = {name: ranges[name].evaluate(getattr(atmosphere, name), nodes) for name in names}
        places = {name: at for name, at in nodes.items() if name != "z"}
        pressure = atmosphere.surface_pressure
        if callable(pressure):
            self.given["surface_pressure"] = ranges["surface_pressure"].evaluate(pressure, places)
        at_sea = self.given.get("surface_pressure", pressure)
        self.sea_exner = mesh.gas.exner_from_pressure(at_sea) + np.zeros((1, 1, 1))

    def close(self, air: Air, exner: Array) -> None:
        """Set theta_vd, r_v and r_c to the values that the atmosphere prescribes at this Exner pressure."""
        given, gas = self.given, self._gas
        if isinstance(self._atmosphere, MoistAir):
            air.r_v[...] = given["vapour"]
        elif isinstance(self._atmosphere, HumidAir):
            vapour = moisture.vapour_at_humidity(gas, given["theta"], given["relative_humidity"], exner)
            air.r_v = np.minimum(vapour, given["max_vapour"])
            air.theta_vd = given["theta"] * gas.virtual_factor(air.r_v)
        elif isinstance(self._atmosphere, SaturatedAir):
            start = np.minimum(gas.temperature(air.theta_vd, exner, air.r_v), 320.0)
            air.theta_vd, air.r_v = moisture.saturated(gas, given["theta_e"], given["total_water"], exner, start)
            air.r_c = given["total_water"] - air.r_v
        elif isinstance(self._atmosphere, CloudyAir):
            air.theta_vd, air.r_v = moisture.adjusted(gas, given["theta_l"], given["total_water"], exner)
            air.r_c = given["total_water"] - air.r_v

    def estimate(self, mesh: Mesh, first_exner: Array, least: tuple[int, int], passes: int) -> tuple[Air, Array]:
        """The air without its density, and Pi, in at least so many columns and lines, from Pi at their first nodes."""
        given = self.given
        guess = sum(profile * name.startswith("theta") for name, profile in given.items())
        if isinstance(self._atmosphere, MoistAir):
            guess = guess * mesh.gas.virtual_factor(given["vapour"])
        theta_vd = guess + 0 * self._z + np.zeros((least[0], 1, least[1]))
        air = Air(np.empty(0), theta_vd, np.zeros_like(theta_vd), np.zeros_like(theta_vd), np.empty(0))
        for _ in range(passes):
            exner = hydrostatic.estimate_exner(self._z, air.theta_vd / (1 + air.r_v + air.r_c), first_exner, mesh)
            with np.errstate(all="ignore"):
                self.close(air, exner)
        return air, exner


def balance(atmosphere: Atmosphere, column: Column, nodes: Coordinates, least: int = 1) -> Air:
    """The balanced air of the columns with these nodes; of only `least` columns, if they are all alike."""
    profiles, z = Profiles(atmosphere, column.mesh, nodes), nodes["z"]
    ground = _ground_exner(atmosphere, column.mesh, nodes) if z[:, 0].any() or atmosphere._base else profiles.sea_exner
    air, exner = profiles.estimate(column.mesh, ground, (least, column.width), passes=2)
    air.depths = np.diff(np.broadcast_to(z, exner.shape)[:, :: column.degree + 1], axis=1)
    with np.errstate(all="ignore"):
        air.rho_d = hydrostatic.estimate_density(column, exner, air.theta_vd)

    def improve() -> float:
        profiles.close(air, column.exner_at_nodes(air))
        step = hydrostatic.density_step(column, air, z, ground) / air.rho_d
        air.rho_d = air.rho_d * (1 + np.maximum(step, -0.5))
        return float(np.abs(step).max())

    converge(improve, "the hydrostatic balance")
    with np.errstate(invalid="ignore"):
        positive = column.exner_at_nodes(air).min() > 0
    if not positive:
        raise InputError("the layers are too thick for this atmosphere, whose density at the lid comes out negative")
    moisture.require_cloud(air)
    return air


def _ground_exner(atmosphere: Atmosphere, mesh: Mesh, nodes: Coordinates) -> Array:
    """Pi on the ground, by Simpson's rule from sea level, or from a sounding's station."""
    rise = nodes["z"][:, :1] - atmosphere._base
    profiles = Profiles(atmosphere, mesh, {**nodes, "z": atmosphere._base + rise * CLIMB})
    passes = 6 if isinstance(atmosphere, HumidAir | SaturatedAir | CloudyAir) else 1  # their theta_vd depends on Pi
    air, _ = profiles.estimate(mesh, profiles.sea_exner, (1, 1), passes)
    mean = (SIMPSON * (1 + air.r_v + air.r_c) / air.theta_vd).sum(axis=1, keepdims=True)
    return np.asarray(profiles.sea_exner - mesh.gravity / mesh.gas.c_pd * rise * mean)


def varies_sideways(atmosphere: Atmosphere, block: Block) -> bool:
    """Whether, at some height, the air of any of these columns differs from that of the whole mesh's first line."""
    mesh, degree = block.domain.mesh, block.domain.degree
    first = Geometry(mesh, degree, np.zeros((1, mesh.dim - 1), int), np.zeros(1, int))
    corner = dict(zip(mesh.coordinates, first.coordinates(first.lines), strict=False))
    line = {name: np.full((1, 1, 1), corner[name].flat[0]) for name in block.places}
    standard = Profiles(atmosphere, mesh, {**line, "z": block.levels}).given
    for batch in Column(mesh, degree).batches(np.arange(block.size)):
        given = Profiles(atmosphere, mesh, {**block.profile_nodes(batch), "z": block.levels}).given
        if not all(np.allclose(given[name], standard[name], rtol=1e-13, atol=0) for name in given):
            return True
    return False
