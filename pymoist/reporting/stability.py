"""Notices about settings with which small disturbances can grow."""

from collections.abc import Iterator

from pymoist.experiment.description import AUTO, Experiment

MOST_GROWTH = 10.0  # over a whole run


def about_stability(experiment: Experiment) -> Iterator[str]:
    if experiment.dt == AUTO:
        return
    if (growth := inertial_growth(experiment)) > MOST_GROWTH ** (experiment.dt / max(experiment.end, experiment.dt)):
        yield (
            f"the step is long for the Coriolis force, so inertial oscillations may grow by {growth - 1:.2%} a step; "
            "shorten dt, or raise inner or off_centring"
        )


def inertial_growth(experiment: Experiment) -> float:
    """What a step multiplies the fastest inertial oscillation by. The solver lacks f, so only iterating takes it in."""
    mesh, coriolis, scheme = experiment.mesh, experiment.coriolis, experiment.scheme
    f = abs(coriolis.f) + abs(coriolis.beta) * mesh.lengths[1] / 2 if coriolis else 2 * abs(mesh.rotation)
    turn, new = 1j * f * experiment.dt * (not experiment.prescribed_wind), 1 + 0j
    for _ in range((scheme.outer - 1) * (1 if scheme.quick else scheme.inner) + scheme.inner):
        new = 1 + turn * (1 + scheme.off_centring * (new - 1))
    return abs(new)
