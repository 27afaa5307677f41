"""Notices about physics processes that are unlikely to do what their author meant."""

import inspect
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pymoist.dates import DAY
from pymoist.errors import InputError
from pymoist.experiment.atmospheres import QUANTITIES
from pymoist.experiment.description import AUTO, Experiment
from pymoist.experiment.quantity import Array, Given, Quantity, takes_time
from pymoist.physics import (
    BulkFluxes,
    Condensation,
    Cooling,
    Diffusion,
    Ice,
    LargeScaleRain,
    LongWave,
    NoSlip,
    Nudging,
    Process,
    SurfaceDrag,
    SurfaceFluxes,
    SurfaceLayer,
    Tendency,
    TwoMoment,
)
from pymoist.physics.environment.surface_layer import HEAT_SETTINGS
from pymoist.physics.mixing.closures import Closure

SATURATING = 5 * DAY  # a sea evaporates some 20 kg/m2 in this time, which is as much as a humid column lacks
NEGLIGIBLE_FLUX = 1e-4  # K m/s, or about 0.1 W/m2
LONGEST_SUBSTEP = 60.0  # s; a shaft of rain then lands 7% too much
SAMPLES = 25  # along each horizontal axis, and in time
HOURS = 48.0  # s; the times of a table that ends this early, in a run a hundred times as long, were meant as hours
SPIN_UP = 1800.0  # s; a shorter run makes no turbulence in any case
GROUND_HEATERS = (SurfaceLayer, SurfaceFluxes, BulkFluxes)
HEATERS = (*GROUND_HEATERS, Tendency, Cooling, LongWave)
SETTING = Quantity("a process's setting")


def about_processes(experiment: Experiment) -> Iterator[str]:
    for about in (_about_vapour, _about_diffusion, _about_turbulence, _about_noise, _about_tables, _about_two_moments):
        with suppress(InputError):  # a bad profile is refused, under its own name, when the run is set up
            yield from about(experiment, Samples(experiment))


class Samples:
    """A user's settings at a few places and times, as (z or time, [y,] x) arrays."""

    def __init__(self, experiment: Experiment, count: int = SAMPLES) -> None:
        mesh = experiment.mesh
        lines = [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in mesh.extent]
        grids = np.meshgrid(np.array(mesh.levels), *lines[::-1], indexing="ij", sparse=True)
        self._places = mesh.named(*grids[::-1])
        self._times, self.z = np.linspace(0, float(experiment.end), SAMPLES), grids[0]

    def profile(self, given: Given, quantity: Quantity = SETTING) -> Array:
        """In the middle of the run."""
        return quantity.evaluate(given, self._places, self._times[SAMPLES // 2]) + 0 * self.z

    def on_ground(self, given: Given | None) -> Array:
        if isinstance(given, list | tuple | np.ndarray):
            return np.array(given, dtype=float)[:, 1].reshape(-1, *self.z[0].shape)
        places = {name: at[0] for name, at in self._places.items() if name != "z"}
        times = self._times if takes_time(given) else [0.0]
        values = [SETTING.evaluate(0.0 if given is None else given, places, time) for time in times]
        return np.stack(np.broadcast_arrays(*values))

    def gradient(self, values: Array) -> Array:
        return np.diff(values, axis=0) / np.diff(self.z, axis=0)


def _parameters(function: object) -> list[str]:
    with suppress(TypeError, ValueError):
        return list(inspect.signature(function).parameters) if callable(function) else []
    return []


def _about_vapour(experiment: Experiment, samples: Samples) -> Iterator[str]:
    """Vapour that cannot condense is a passive tracer, which is unlikely to be meant in dry air or for many days."""
    dry = not experiment.atmosphere.species
    if any(map(may_condense, experiment.physics)) or not (dry or float(experiment.end) >= SATURATING):
        return
    for process in experiment.physics:
        if remedy := _stops_moistening(process, samples, dry):
            source = f"the process {process.name!r} adds vapour"
            if dry:
                yield (
                    f"the air is dry, but {source} that nothing condenses; {remedy} to keep it dry, or add "
                    "Condensation, or start from MoistAir with vapour=0 if passive vapour is meant"
                )
            else:
                yield (
                    f"{source} for {float(experiment.end) / DAY:.3g} days and nothing condenses it, so the air may "
                    f"pass saturation; add Condensation or warm_rain, or {remedy}"
                )


def may_condense(process: object) -> bool:
    """A user's process that reads the vapour is trusted to deal with it."""
    if isinstance(process, Process):
        return "r_v" in _parameters(process.function)
    return isinstance(process, Condensation | Ice | TwoMoment | LargeScaleRain)


def _stops_moistening(process: object, samples: Samples, dry: bool) -> str:
    """How to switch off a process's source of vapour; empty if it has none."""
    match process:
        case BulkFluxes() | SurfaceLayer() if samples.on_ground(process.wetness).max() > 0:
            return "set wetness=0"
        case SurfaceFluxes() | SurfaceLayer() if _upward(samples, process.latent, process.vapour_flux):
            return f"leave out {'vapour_flux' if process.latent is None else 'latent'}"
        case Tendency() if process.r_v is not None and samples.profile(process.r_v).max() > 0:
            return "leave out r_v"
        case Nudging() if dry and process.r_v is not None and not isinstance(process.r_v, str):
            return "leave out r_v" if samples.profile(process.r_v).max() > 0 else ""
    return ""


def _upward(samples: Samples, *fluxes: Given | None) -> bool:
    return any(samples.on_ground(flux).max() > 0 for flux in fluxes)


def _about_diffusion(experiment: Experiment, samples: Samples) -> Iterator[str]:
    """Diffusion of departures lacks the background's flux, which matters once a layer has left the background."""
    choice = 'give it mixes="whole", or mixes="departure" if that is meant'
    for process in experiment.physics:
        if not isinstance(process, Diffusion) or process.mixes is not None:
            continue
        diffusivity = process.diffusivity if process.vertical_diffusivity is None else process.vertical_diffusivity
        if diffusivity and (heater := _builds_mixed_layer(experiment, samples, NEGLIGIBLE_FLUX / diffusivity)):
            yield (
                f"diffusion acts on departures from the stratified background, so it will unmix the mixed layer that "
                f"the process {heater!r} builds; {choice}"
            )
        elif any(isinstance(other, NoSlip) for other in experiment.physics) and _is_sheared(experiment, samples):
            yield (
                "diffusion acts on departures from the sheared background, but no slip on the whole wind, so their "
                f"stresses do not match; {choice}"
            )


def _is_sheared(experiment: Experiment, samples: Samples) -> bool:
    winds = "uv"[: experiment.mesh.dim - 1]
    return any(samples.gradient(samples.profile(getattr(experiment.atmosphere, name))).any() for name in winds)


def _builds_mixed_layer(experiment: Experiment, samples: Samples, least_gradient: float) -> str:
    """The name of a process that overturns a background whose theta rises by `least_gradient` K/m; else empty."""
    air, gravity, gas = experiment.atmosphere, experiment.mesh.gravity, experiment.mesh.gas
    if not any(isinstance(process, HEATERS) for process in experiment.physics):
        return ""
    if hasattr(air, "theta"):
        theta = samples.profile(air.theta, QUANTITIES["theta"])
    else:  # saturated air, roughly
        theta = samples.profile(getattr(air, "theta_e", 300.0)) - 35 + 4e-3 * samples.z
    stratified = samples.gradient(theta) > least_gradient
    if not stratified.any():
        return ""
    exner = gas.exner_from_pressure(samples.profile(air.surface_pressure)[0])
    falls = np.cumsum(gravity * np.diff(samples.z, axis=0, prepend=0) / (gas.c_pd * theta), axis=0)
    span = max(float(experiment.end), DAY)  # a short run is often the start of a longer one
    for process in experiment.physics:
        match process:
            case BulkFluxes() | SurfaceLayer() if process.temperature is not None:
                overturns = bool((samples.on_ground(process.temperature) > exner * theta[0]).any())
            case SurfaceLayer() if process.theta is not None:
                overturns = bool((samples.on_ground(process.theta) > theta[0]).any())
            case SurfaceFluxes() | SurfaceLayer():
                overturns = _upward(samples, process.sensible, process.theta_flux, process.latent, process.vapour_flux)
            case Tendency() if process.theta_d is not None:
                heated = theta + span * samples.profile(process.theta_d)
                overturns = bool((stratified & (samples.gradient(heated) < 0)).any())
            case Cooling():
                cooled = theta - span * samples.profile(process.rate) / np.maximum(exner - falls, 0.1)
                overturns = bool((stratified & (samples.gradient(cooled) < 0)).any())
            case _:
                overturns = isinstance(process, LongWave) and process.top > 0
        if overturns:
            return str(process.name)
    return ""


def _about_turbulence(experiment: Experiment, _: Samples) -> Iterator[str]:
    """Processes that do the same job, and a closure that has no eddies to go by."""
    physics = experiment.physics
    closures = [each for each in physics if isinstance(each, Closure)]
    if len(closures) > 1:
        yield "the run has two closures, and their mixing adds up; keep one"
    if closures and max(experiment.mesh.shape[:-1]) == 1 and not closures[0].length:
        yield "one column resolves no eddies, so the closure mixes far too little; give it a length, such as length=40"
    layer = next((each for each in physics if isinstance(each, SurfaceLayer)), None)
    heats = any(getattr(layer, name, None) is not None for name in HEAT_SETTINGS)
    for other in physics if layer else ():
        drags = isinstance(other, SurfaceDrag | NoSlip | SurfaceLayer)
        if other is not layer and (drags or heats and isinstance(other, SurfaceFluxes | BulkFluxes)):
            yield f"the process {other.name!r} adds to what the surface layer already gives, so that counts twice"


def _about_noise(experiment: Experiment, _: Samples) -> Iterator[str]:
    """A large-eddy simulation in which nothing differs between the columns."""
    mesh, physics = experiment.mesh, experiment.physics
    if experiment.perturbations or experiment.start is not None or mesh.curved or mesh.region or any(mesh.bounded):
        return
    if max(mesh.shape[:-1]) < 8 or float(experiment.end) < SPIN_UP or experiment.sponge and experiment.sponge.sides:
        return
    closes = any(isinstance(each, Closure) and not each.length for each in physics)
    if not closes or not any(isinstance(each, GROUND_HEATERS) for each in physics):
        return
    parts = (experiment.atmosphere, *physics)
    functions = [each for part in parts for each in getattr(part, "__dict__", {}).values() if callable(each)]
    built_in = all(type(each).__module__.startswith("pymoist.") and not isinstance(each, Process) for each in physics)
    if built_in and all(set(_parameters(each) or ["x"]) <= {"z", "time"} for each in functions):
        yield (
            "all columns start alike, so no eddies will form; add noise to the perturbations, such as "
            "ThetaPerturbation(Noise(0.1, top=300))"
        )


def _about_tables(experiment: Experiment, _: Samples) -> Iterator[str]:
    for process in (each for each in experiment.physics if getattr(each, "_tables_vary", False)):
        for name in process._accepted:
            rows = getattr(process, name)
            varies = isinstance(rows, list | tuple | np.ndarray) and len({row[1] for row in rows}) > 1
            if varies and 0 < rows[-1][0] <= min(HOURS, float(experiment.end) / 100):
                yield (
                    f"the table of {name} of the process {process.name!r} ends at {rows[-1][0]:g} s; "
                    "are its times in hours? They count in seconds"
                )


def _about_two_moments(experiment: Experiment, _: Samples) -> Iterator[str]:
    for clouds in (each for each in experiment.physics if isinstance(each, TwoMoment)):
        if not experiment.scheme.limiter:
            yield (
                "without the limiter, transport leaves negative water, and ripples that grow into false ice and "
                "echoes; TwoMoment needs limiter=true"
            )
        if min(float(clouds.substep), np.inf if experiment.dt == AUTO else experiment.dt) > LONGEST_SUBSTEP:
            yield "with a substep of over a minute, rain and hail fall too far before they evaporate or melt"
