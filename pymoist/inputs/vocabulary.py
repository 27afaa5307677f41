"""What the tables of a case file can describe. Each function's keywords are the keys of its table.

These signatures are part of the case file's format: a key may be added, but never renamed or removed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np

from pymoist import physics
from pymoist.errors import InputError
from pymoist.experiment.atmospheres import Atmosphere, CloudyAir, DryAir, HumidAir, MoistAir, SaturatedAir, quantities
from pymoist.experiment.forces import Coriolis, Sponge
from pymoist.experiment.perturbations import (
    HumidityPerturbation,
    Perturbation,
    TemperaturePerturbation,
    ThetaEPerturbation,
    ThetaPerturbation,
    WindPerturbation,
)
from pymoist.experiment.shapes import Bubble, Noise
from pymoist.inputs.soundings.reader import read_sounding
from pymoist.inputs.terrain.hills import PROFILES, Hill
from pymoist.mesh import EARTH, MARS, FittedTerrain, Mesh, Planet, stretched
from pymoist.physics.mixing.closures import Widths

if TYPE_CHECKING:  # a file's grid reaches these functions as a DataArray
    from xarray import DataArray as Grid
else:
    from pymoist.inputs.grids import Grid

Profile = float | tuple[tuple[float, float], ...] | Grid  # a number, rows of (height, value), or a grid
Target = Profile | str | None  # or "background"
Moment = Annotated[float, "s"] | float  # text such as "6h", or seconds, which may be negative
Ground = float | tuple[tuple[Moment, float], ...] | Grid  # a number, rows of (time, value), or a grid
Series = Ground | None
Rows = float | tuple[tuple[float, float], ...]  # a number, or rows of (pressure, value)
Length = Annotated[float, "m"]  # or text such as "5km"
Lengths = tuple[Length, ...]


def planet(
    name: Literal["earth", "mars"] = "earth",
    radius: Length | None = None,
    gravity: float | None = None,
    rotation: float | None = None,
    gas_constant: float | None = None,
    heat_capacity: float | None = None,
) -> Planet:
    """The named planet, with any of its values changed."""
    given = {"radius": radius, "gravity": gravity, "rotation": rotation}
    given |= {"gas_constant": gas_constant, "heat_capacity": heat_capacity}
    return replace(PLANETS[name], **{key: value for key, value in given.items() if value is not None})


def mesh(
    cells: tuple[int, ...],
    terrain: FittedTerrain | None,
    /,
    size: Lengths,
    walls: Literal["", "x", "y", "xy"] = "",
    stretch: float | None = None,
    levels: Lengths | None = None,
    flattening: float | None = None,
    flat_above: Length | None = None,
    motion: float | tuple[float, ...] | None = None,
    open: Literal["x", "y", "xy"] | None = None,
    wave_speed: float | None = None,
    centre: tuple[float, ...] | None = None,
) -> Mesh:
    """A slice or a box of this size (m), with layers that are even, stretched by a ratio, or between given levels.

    A box with a centre, [lon, lat] in degrees, is a region.
    """
    if len(size) != len(cells):
        raise InputError(f"size has {len(size)} lengths but cells has {len(cells)} counts; give (x, z) or (x, y, z)")
    layers = _layers(size[-1], cells[-1], terrain, stretch, levels, flattening, flat_above)
    layers["motion"] = () if motion is None else motion
    if wave_speed is not None:
        if open is None and (centre is None or walls == "xy"):
            raise InputError("wave_speed is for open sides, and it has none")
        layers["wave_speed"] = wave_speed
    if len(size) == 3:
        return Mesh.box(size[0], size[1], size[2], cells, walls=walls, open=open or "", centre=centre, **layers)
    if centre is not None:
        raise InputError("a slice has no centre; a region is a box, of size (x, y, z)")
    if "y" in walls:
        raise InputError('a slice has no y, so its walls are "x" or ""')
    if "y" in (open or ""):
        raise InputError('a slice has no y, so open can only be "x"')
    return Mesh.slice(size[0], size[1], cells, walls=bool(walls), open=bool(open), **layers)


def sphere(
    cells: tuple[int, ...],
    terrain: FittedTerrain | None,
    planet: Planet,
    /,
    height: Length,
    radius: Length | None = None,
    rotation: float | None = None,
    gravity: float | None = None,
    stretch: float | None = None,
    levels: Lengths | None = None,
    flattening: float | None = None,
    flat_above: Length | None = None,
) -> Mesh:
    if len(cells) != 2:
        raise InputError("it has a radius, so it is a sphere, and cells needs N,NZ")
    radius = planet.radius if radius is None else radius
    if 0 < radius < height:
        raise InputError(f"the radius, {radius:g} m, is less than the height of the air; is it in km?")
    layers = _layers(height, cells[-1], terrain, stretch, levels, flattening, flat_above)
    return Mesh.sphere(radius, height, cells, rotation=rotation, gravity=gravity, **layers)


def _layers(
    height: Length,
    count: int,
    terrain: FittedTerrain | None,
    stretch: float | None,
    levels: Lengths | None,
    flattening: float | None,
    flat_above: Length | None,
) -> dict[str, Any]:
    if stretch is not None and levels is not None:
        raise InputError("give either stretch or levels, not both")
    return {
        "levels": levels if stretch is None else stretched(height, count, stretch),
        "terrain": terrain,
        "flattening": 1.0 if flattening is None else flattening,
        "flat_above": flat_above,
    }


def hill(
    shape: str,
    /,
    height: Length,
    half_width: Length | Lengths,
    centre: Length | Lengths | None = None,
    wavelength: Length | None = None,
) -> Hill:
    if (wavelength is None) == (shape == "schaer"):
        raise InputError('the shape "schaer" needs a wavelength, and no other takes one')
    widths, middle = half_width, (centre,) if isinstance(centre, int | float) else centre
    return Hill(shape, height, widths if isinstance(widths, tuple) else (widths,), middle, wavelength)


def dry(
    domain: Mesh,
    /,
    theta: Profile,
    buoyancy_frequency: float = 0.0,
    surface_pressure: float = 1e5,
    u: Profile = 0.0,
    v: Profile = 0.0,
) -> Atmosphere:
    return DryAir(theta=_stable(theta, buoyancy_frequency, domain), surface_pressure=surface_pressure, u=u, v=v)


def moist(
    domain: Mesh,
    /,
    theta: Profile,
    vapour: Profile,
    buoyancy_frequency: float = 0.0,
    surface_pressure: float = 1e5,
    u: Profile = 0.0,
    v: Profile = 0.0,
) -> Atmosphere:
    profile = _stable(theta, buoyancy_frequency, domain)
    return MoistAir(theta=profile, vapour=vapour, surface_pressure=surface_pressure, u=u, v=v)


def humid(
    domain: Mesh,
    /,
    theta: Profile,
    relative_humidity: Profile,
    max_vapour: float = 0.1,
    buoyancy_frequency: float = 0.0,
    surface_pressure: float = 1e5,
    u: Profile = 0.0,
    v: Profile = 0.0,
) -> Atmosphere:
    return HumidAir(
        theta=_stable(theta, buoyancy_frequency, domain),
        relative_humidity=relative_humidity,
        max_vapour=max_vapour,
        surface_pressure=surface_pressure,
        u=u,
        v=v,
    )


def saturated(
    domain: Mesh,
    /,
    theta_e: Profile,
    total_water: Profile,
    surface_pressure: float = 1e5,
    u: Profile = 0.0,
    v: Profile = 0.0,
) -> Atmosphere:
    return SaturatedAir(theta_e=theta_e, total_water=total_water, surface_pressure=surface_pressure, u=u, v=v)


def cloudy(
    domain: Mesh,
    /,
    theta_l: Profile,
    total_water: Profile,
    surface_pressure: float = 1e5,
    u: Profile = 0.0,
    v: Profile = 0.0,
) -> Atmosphere:
    return CloudyAir(theta_l=theta_l, total_water=total_water, surface_pressure=surface_pressure, u=u, v=v)


def sounding(
    domain: Mesh, /, file: Path, launch: int | str | None = None, extend: bool = False, altitude: Length | None = None
) -> Atmosphere:
    return MoistAir.from_sounding(read_sounding(file, launch=launch, extend=extend, altitude=altitude))


def sponge(
    depth: Length,
    rate: float,
    damps: Literal["all", "w"] = "all",
    sides: Length = 0.0,
    sides_in: Literal["x", "y", "xy"] = "xy",
    side_rate: float | None = None,
    restores_water: bool = False,
) -> Sponge:
    return Sponge(
        depth, rate, damps, sides=sides, sides_in=sides_in, side_rate=side_rate, restores_water=restores_water
    )


def coriolis(f: float, beta: float = 0.0, geostrophic: str | tuple[Profile, Profile] | None = None) -> Any:
    return Coriolis(f, beta, geostrophic)


def tke(
    initial: Profile = 0.0, wall: bool | None = None, lengths: Widths | None = None, length: float | None = None
) -> Any:
    return physics.TKE(initial, wall=wall, lengths=lengths, length=length)


def subsidence(w: Profile, means: bool = False, wind: bool = True) -> Any:
    return physics.Subsidence(w, means, wind)


def tendency(
    theta_d: Profile | None = None, r_v: Profile | None = None, u: Profile | None = None, v: Profile | None = None
) -> Any:
    return physics.Tendency(theta_d=theta_d, r_v=r_v, u=u, v=v)


def nudging(
    rate: Profile,
    theta_d: Target = None,
    r_v: Target = None,
    u: Target = None,
    v: Target = None,
    means: bool = False,
    with_cloud: bool = False,
) -> Any:
    return physics.Nudging(**locals())


def updraught_nudging(
    centre: Lengths,
    radius: Length | Lengths,
    w: float = physics.UpdraughtNudging.w,
    rate: float = physics.UpdraughtNudging.rate,
    until: float | str = physics.UpdraughtNudging.until,  # type: ignore[assignment]
) -> Any:
    return physics.UpdraughtNudging(**locals())


def surface_fluxes(
    sensible: Series = None, latent: Series = None, theta_flux: Series = None, vapour_flux: Series = None
) -> Any:
    return physics.SurfaceFluxes(sensible=sensible, latent=latent, theta_flux=theta_flux, vapour_flux=vapour_flux)


def bulk_fluxes(
    temperature: Ground,
    roughness: Series = None,
    coefficient: Series = None,
    wetness: Ground = 1.0,
    gustiness: float = 1.0,
    prandtl: float = 1.0,
) -> Any:
    return physics.BulkFluxes(**locals())


def surface_drag(
    roughness: Series = None,
    friction_velocity: Series = None,
    coefficient: Series = None,
    temperature: Series = None,
    wetness: Series = None,
) -> Any:
    return physics.SurfaceDrag(**locals())


def surface_layer(
    roughness: Ground | str | None = None,
    friction_velocity: Series = None,
    coefficient: Series = None,
    heat_roughness: Series = None,
    temperature: Series = None,
    theta: Series = None,
    sensible: Series = None,
    theta_flux: Series = None,
    wetness: Series = None,
    latent: Series = None,
    vapour_flux: Series = None,
    stable_slopes: tuple[float, float] | None = None,
    charnock: float = physics.SurfaceLayer.charnock,
    gustiness: float = 0.0,
) -> Any:
    return physics.SurfaceLayer(**locals())


def cooling(rate: Profile) -> Any:
    return physics.Cooling(rate)


def radiation(
    sun: physics.Sun = physics.Radiation.sun,
    every: float | str | None = physics.Radiation.every,
    albedo: Series = None,
    co2: Rows = physics.Radiation.co2,  # type: ignore[assignment]
    ozone: Rows | None = None,
    methane: Rows = physics.Radiation.methane,  # type: ignore[assignment]
    nitrous_oxide: Rows = physics.Radiation.nitrous_oxide,  # type: ignore[assignment]
    droplet_radius: float = physics.Radiation.droplet_radius,
    ice_radius: float = physics.Radiation.ice_radius,
    temperature_above: Rows | None = None,
    vapour_above: Rows | None = None,
    stride: int = 1,
) -> Any:
    return physics.Radiation(**locals())


def grey_radiation(
    sun: physics.Sun = physics.GreyRadiation.sun,
    every: float | str | None = None,
    albedo: Series = None,
    equator: float = physics.GreyRadiation.equator,
    pole: float = physics.GreyRadiation.pole,
    linear: float = physics.GreyRadiation.linear,
    shortwave: float = 0.0,
) -> Any:
    return physics.GreyRadiation(**locals())


def slab_ocean(
    depth: Ground = physics.SlabOcean.depth,  # type: ignore[assignment]
    temperature: Ground = physics.SlabOcean.temperature,  # type: ignore[assignment]
    albedo: Series = None,
    heat_transport: Ground = 0.0,
    wetness: float = 1.0,
) -> Any:
    return physics.SlabOcean(**locals())


def land(
    where: Ground = 1.0,
    heat_capacity: Ground = physics.Land.heat_capacity,  # type: ignore[assignment]
    temperature: Ground = physics.Land.temperature,  # type: ignore[assignment]
    albedo: Series = None,
    bucket: float = physics.Land.bucket,
    water: Series = None,
) -> Any:
    return physics.Land(**locals())


def bubble(domain: Mesh, /, amplitude: float, centre: Lengths, radius: Length | Lengths) -> Bubble:
    """A bubble, refused if it would leave no mark on the mesh."""
    shape = Bubble(amplitude, centre, radius)
    if misfit := shape._misfit(domain):
        raise InputError(misfit)
    return shape


def noise(amplitude: float, seed: int = 0, top: Length | None = None) -> Noise:
    return Noise(amplitude, seed, top)


def _stable(theta: Profile, frequency: float, domain: Mesh) -> Any:
    """theta exp(N² z / g), in K, for the buoyancy frequency N (1/s)."""
    if not 0 <= frequency <= 0.1:
        raise InputError(f"buoyancy_frequency must be from 0 to 0.1 per second, not {frequency:g}")
    if frequency == 0:
        return theta
    if not isinstance(theta, float):
        raise InputError("with buoyancy_frequency, theta must be one number: its value at z = 0")
    quantities(domain)["theta"].check(theta)  # now, while the message can name the table
    return lambda z: theta * np.exp(frequency**2 * z / domain.gravity)


PLANETS = {"earth": EARTH, "mars": MARS}
ATMOSPHERES: dict[str, Callable[..., Atmosphere]] = {
    function.__name__: function for function in (dry, moist, humid, saturated, cloudy, sounding)
}
HILLS: dict[str, Callable[..., Hill]] = {shape: partial(hill, shape) for shape in PROFILES}
SHAPES: dict[str, Callable[..., Any]] = {"bubble": bubble, "noise": noise}
PERTURBATIONS: dict[str, Callable[[Bubble | Noise], Perturbation]] = {
    "theta": ThetaPerturbation,
    "temperature": TemperaturePerturbation,
    "theta_e": ThetaEPerturbation,
    "humidity": HumidityPerturbation,
    "u": lambda shape: WindPerturbation(u=shape),
    "v": lambda shape: WindPerturbation(v=shape),
    "w": lambda shape: WindPerturbation(w=shape),
}
PHYSICS: dict[str, Callable[..., Any]] = {
    "warm_rain": physics.warm_rain,
    "ice": physics.Ice,
    "two_moment": physics.TwoMoment,
    "accretion": physics.Accretion,
    "auto_accumulation": physics.AutoAccumulation,
    "sedimentation": physics.Sedimentation,
    "rain_evaporation": physics.RainEvaporation,
    "condensation": physics.Condensation,
    "diffusion": physics.Diffusion,
    "smagorinsky": physics.Smagorinsky,
    "tke": tke,
    "boundary_layer": physics.BoundaryLayer,
    "betts_miller": physics.BettsMiller,
    "large_scale_rain": physics.LargeScaleRain,
    "subsidence": subsidence,
    "tendency": tendency,
    "nudging": nudging,
    "updraught_nudging": updraught_nudging,
    "surface_layer": surface_layer,
    "surface_fluxes": surface_fluxes,
    "bulk_fluxes": bulk_fluxes,
    "surface_drag": surface_drag,
    "no_slip": physics.NoSlip,
    "cooling": cooling,
    "long_wave": physics.LongWave,
    "radiation": radiation,
    "grey_radiation": grey_radiation,
    "slab_ocean": slab_ocean,
    "land": land,
}
