"""The revisions of the numerics, and what a run is told when it goes on under a later one than it began with.

A correction that changes the course of some runs gets a row here. The first of a release also raises REVISION.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoist import physics
from pymoist.experiment.description import Experiment
from pymoist.initial.state import depends_on_height_alone
from pymoist.output.checkpoint import REVISION, revision_of
from pymoist.physics.environment.ground import BulkFluxes, SurfaceDrag
from pymoist.spaces import Domain

RECOVERED = {"T", "p", "rho_d", "exner", "theta_e"}  # what a process is given from the pressure at the nodes


@dataclass(frozen=True)
class Correction:
    """`revision` is the first that has it, and `applies` says on all ranks whether it changes a run's course."""

    revision: int
    applies: Callable[[Experiment, Domain], object]
    sentence: str


def _processes(experiment: Experiment, *kinds: type) -> list[Any]:
    return [process for process in experiment.physics if isinstance(process, kinds)]


def _moist(experiment: Experiment) -> bool:
    return any(part.species for part in (experiment.atmosphere, *experiment.physics))


def _mixes_whole_fields(experiment: Experiment, _: Domain) -> bool:
    return any(each.mixes == "whole" for each in _processes(experiment, physics.Smagorinsky))


def _reads_nodal_pressure(experiment: Experiment, _: Domain) -> bool:
    clouds = physics.Condensation, physics.RainEvaporation, physics.Sedimentation, physics.Ice
    asked = {
        name.removesuffix("_reference")
        for each in _processes(experiment, physics.Process)
        for name in inspect.signature(each.function).parameters
    }
    return experiment.scheme.continuity != "paper" and bool(
        _processes(experiment, *clouds, physics.Cooling, physics.LongWave)
        or asked & RECOVERED
        or (_moist(experiment) and any(each.means for each in _processes(experiment, physics.Subsidence)))
    )


def _blows_over_terrain(experiment: Experiment) -> bool:
    return experiment.mesh.terrain is not None and not experiment.prescribed_wind


def _damps_over_terrain(experiment: Experiment, _: Domain) -> bool:
    return _blows_over_terrain(experiment) and experiment.sponge is not None and experiment.sponge.rate > 0


def _slopes_over_terrain(experiment: Experiment, domain: Domain) -> bool:
    hilly = _blows_over_terrain(experiment) and experiment.mesh.dim == 3
    return hilly and not depends_on_height_alone(experiment.atmosphere, domain)


def _feels_moist_stability(experiment: Experiment, _: Domain) -> bool:
    drags = [each._among(experiment.physics) for each in _processes(experiment, SurfaceDrag)]
    grounds = _processes(experiment, BulkFluxes) + drags
    wetnesses: list[Any] = [
        each.wetness for each in grounds if each.roughness is not None and each.temperature is not None
    ]
    return _moist(experiment) and any(each is not None and not np.array_equal(each, 0) for each in wetnesses)


def _overshot_sound(experiment: Experiment, _: Domain) -> bool:
    odd = experiment.scheme._solves % 2 == 1
    return experiment.degree == 1 and experiment.mesh.curved and odd and not experiment.prescribed_wind


def _stirred_w(experiment: Experiment, _: Domain) -> bool:
    invariant = experiment.scheme.velocity_transport == "vector_invariant" and experiment.scheme.continuity == "split"
    return experiment.degree == 1 and invariant and not experiment.prescribed_wind


def _drains_means(experiment: Experiment, _: Domain) -> bool:
    subsides = any(each.means for each in _processes(experiment, physics.Subsidence))
    nudges = any(each.means and each.r_v is not None for each in _processes(experiment, physics.Nudging))
    return nudges or subsides and (_moist(experiment) or bool(experiment.tracers))


CORRECTIONS = (
    Correction(
        1,
        lambda experiment, _: True,
        "it goes on with continuity={scheme.continuity} and this release's sponge and energy budget, "
        "so the energy may jump slightly here",
    ),
    Correction(
        2,
        _mixes_whole_fields,
        'Smagorinsky\'s closure now mixes whole fields, where mixes="departure" would keep its old form',
    ),
    Correction(2, lambda experiment, _: any(experiment.mesh.open), "the open sides now have a new boundary condition"),
    Correction(2, _reads_nodal_pressure, "the T, p and rho_d that the physics sees are now recovered hydrostatically"),
    Correction(2, _damps_over_terrain, "the sponge now goes by true height over terrain"),
    Correction(
        2,
        _slopes_over_terrain,
        "over terrain, the hydrostatic imbalance of the background's mean profile is now subtracted",
    ),
    Correction(2, _feels_moist_stability, "the stability at the surface now comes from the virtual temperature"),
    Correction(
        2,
        lambda experiment, _: experiment.scheme.continuity == "split" and not experiment.prescribed_wind,
        "the transport of rho_d has a new term, which keeps long steps stable and is slight in short ones",
    ),
    Correction(2, _overshot_sound, "the implicit solve at degree 1 on a curved mesh no longer amplifies sound"),
    Correction(2, _stirred_w, "at degree 1, a shear no longer feeds vertical sound"),
    Correction(2, _drains_means, "forcings of the means now keep tracers non-negative, and take all the water due"),
    Correction(
        2,
        lambda experiment, _: experiment.atmosphere._base,
        "it keeps its sounding at z = 0, where a new run stands it at its station's height over the terrain file",
    ),
)


def about_corrections(experiment: Experiment, domain: Domain, header: Mapping[str, Any]) -> list[str]:
    """Notices for a run that continues from the checkpoint with this header. Collective."""
    revision = revision_of(header)
    if revision > REVISION:
        return ["a later release began this run, and it goes on without that release's corrections to the numerics"]
    return [
        f"an earlier release began this run; {each.sentence.format(scheme=experiment.scheme)}"
        for each in CORRECTIONS
        if each.revision > revision and each.applies(experiment, domain)
    ]
