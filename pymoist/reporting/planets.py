"""Notices about a planet that is not the Earth."""

from collections.abc import Iterator, Mapping

from mpi4py import MPI

from pymoist.errors import InputError
from pymoist.experiment.atmospheres import QUANTITIES, Atmosphere
from pymoist.experiment.description import Experiment
from pymoist.experiment.sounding import SoundingProfile
from pymoist.mesh import EARTH, MARS, Mesh
from pymoist.physics.nodal import NodalView
from pymoist.spaces import State

LIKELY = (100.0, 1000.0)  # K, on the ground, unless theta is as extreme
STRONGEST = 100.0  # m/s2: four times Jupiter's gravity, and under Titan's in cm/s2


def about_planet(experiment: Experiment, reference: State) -> Iterator[str]:
    """Collective."""
    mesh, air = experiment.mesh, experiment.atmosphere
    yield from _overruled(mesh)
    yield from _unused(experiment)
    yield from _about_turning(experiment, reference)
    if mesh.planet._resembles(EARTH):  # mostly a smaller Earth
        try:
            air._check({name: quantity.on(mesh) for name, quantity in QUANTITIES.items()})
        except InputError as refusal:
            yield f"on the Earth, {refusal}; this planet's radius makes it another, but check the unit"
        return
    if experiment.planet.gravity > STRONGEST:
        yield f"the planet's gravity is {mesh.gravity:g} m/s2; is it in cm/s2?"
    if mesh.planet._resembles(MARS) and air.surface_pressure == Atmosphere.surface_pressure:
        yield "the surface pressure is the Earth's 1000 hPa; for today's Mars, set surface_pressure to about 610 Pa"
    yield from _about_theta(reference)
    if any(isinstance(each, SoundingProfile) for each in vars(air).values()):
        yield (
            "a sounding is read with the Earth's constants; this planet takes its theta, vapour and wind at each "
            "height, so its pressures and temperatures differ"
        )
    if not mesh.planet._resembles(EARTH, "gravity") and any(hasattr(p, "_fitted_to_earth") for p in experiment.physics):
        yield "precipitation falls and evaporates at the rates of the Earth's gravity, which is not this planet's"


def _overruled(mesh: Mesh) -> Iterator[str]:
    """The values, other than the Earth's, that a planet was given and that its sphere does not take."""
    given, used = mesh._planet, mesh.planet
    for name in ("radius", "rotation"):
        if getattr(given, name) != getattr(EARTH, name) and not used._resembles(given, name):
            yield f"the sphere keeps its own {used._in_words(name)}, and not the planet's {given._in_words(name)}"


def _unused(experiment: Experiment) -> Iterator[str]:
    """What a case file's [planet] sets for a sphere, on another mesh. There the radius only scales a terrain file."""
    typed, mesh = experiment.settings.get("planet"), experiment.settings.get("mesh")
    if (
        experiment.mesh.spherical
        or experiment.mesh.region
        or not isinstance(typed, Mapping)
        or not isinstance(mesh, Mapping)
    ):
        return
    if "rotation" in typed:
        yield "rotation under [planet] has no effect on a slice or a box, which turns only with [coriolis]"
    if "radius" in typed and "file" not in mesh.get("terrain", ()):
        yield "radius under [planet] has no effect on a slice or a box; for a sphere, give [mesh] a height and no size"


def _about_turning(experiment: Experiment, reference: State) -> Iterator[str]:
    """In a region, which takes no geostrophic wind."""
    mesh = experiment.mesh
    if not (mesh.region and mesh.planet.rotation) or experiment.start is not None:
        return
    blows = any(reference.domain.comm.allgather(any(reference[name].values().any() for name in "uv")))
    if blows and not callable(experiment.atmosphere.surface_pressure):
        yield (
            "no gradient of the surface pressure balances the Coriolis force on the atmosphere's wind, so the wind "
            'will turn; for a steady one, take a box without a centre, and Coriolis(f, geostrophic="background")'
        )


def _about_theta(reference: State) -> Iterator[str]:
    """Far from 1000 hPa, a temperature that is given as theta makes very different air."""
    exner, theta = (float(each[0].max()) for each in NodalView(reference).read(["exner", "theta_d"]).values())
    exner, theta = (reference.domain.comm.allreduce(each, MPI.MAX) for each in (exner, theta))
    if LIKELY[0] < theta < LIKELY[1] and not LIKELY[0] < exner * theta < LIKELY[1]:
        yield (
            f"theta refers to 1000 hPa on every planet, so {theta:.4g} K on this ground is a temperature of "
            f"{exner * theta:.4g} K; for a temperature of {theta:.4g} K, give a theta of {theta / exner:.4g} K"
        )
