"""Notices about settings with which small disturbances can grow."""

import math
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from pymoist.experiment.description import AUTO, Experiment
from pymoist.experiment.forces import largest_parameter
from pymoist.physics import TKE, BettsMiller, Diffusion, Smagorinsky
from pymoist.reporting.climate import about_drift
from pymoist.solvers import inversions
from pymoist.spaces import State

MOST_GROWTH = 10.0  # over a whole run
MOST_QUICK_SUBSTEPS = 3  # of all columns; in the stability sweep, growth sets in with the fourth
TYPICAL_T = 270.0  # K, for the scale height
SPLIT_STEP = 550.0  # s; in the stability sweep, the sweeps of a longer step amplify waves in a shear
LONG_STEP = 600.0  # s
UNDAMPED = {"recovered": 0.5, "finite_volume": 1.0}  # k U / f up to which transport hardly damps an inertial wave
WIDEST = 2.2  # times their depth: wider cells cannot hold the waves that grow at the buoyancy frequency
UPWINDING = 0.3  # of U / dx: the least rate at which a wind damps the waves that grow at the buoyancy frequency


def about_stability(experiment: Experiment) -> Iterator[str]:
    if experiment.dt == AUTO:
        return
    growth = max(inertial_growth(experiment, rossby) for rossby in (0.0, UNDAMPED[experiment.scheme.transport]))
    if growth > MOST_GROWTH ** (experiment.dt / max(experiment.end, experiment.dt)):
        yield (
            f"the step is long for the Coriolis force, so inertial oscillations may grow by {growth - 1:.2%} a step; "
            "take implicit_coriolis=true, or a shorter step"
        )


def inertial_growth(experiment: Experiment, rossby: float = 0.0) -> float:
    """What a step multiplies the fastest inertial oscillation by, if only iterating takes the force in.

    `rossby` is k U / f, for a wave of wavenumber k in a wind U.
    """
    scheme = experiment.scheme
    if experiment.prescribed_wind or scheme.implicit_coriolis:
        return 1.0
    turn, new = 1j * largest_parameter(experiment.mesh, experiment.coriolis) * experiment.dt, 1 + 0j
    for _ in range(scheme._solves):
        new = np.exp(rossby * turn) * (1 + (1 - scheme.off_centring) * turn) + scheme.off_centring * turn * new
    return float(abs(new))


def about_long_steps(experiment: Experiment, substeps: int) -> str | None:
    """For a step in which all the columns take so many sub-steps."""
    if substeps <= MOST_QUICK_SUBSTEPS or not experiment.scheme.quick or experiment.prescribed_wind:
        return None
    return (
        "the wind crosses more than a node in a step, so with steps of minutes the quick predictor can amplify waves; "
        "shorten dt, or take predictor=full"
    )


def about_inversions(experiment: Experiment, reference: State) -> Iterator[str]:
    """Collective."""
    if not experiment.prescribed_wind and inversions.meets_slopes(reference):
        yield (
            "a sharp inversion lies where the layers climb by more than their depth across a cell, so false winds of "
            "a few m/s may grow there; take narrower cells, deeper layers or smoother terrain"
        )
    if experiment.dt != AUTO and not experiment.prescribed_wind:
        longest = inversions.longest_step(reference)
        if experiment.dt > 1.5 * longest:
            yield (
                "the step is long for the atmosphere's sharpest inversion, which may break up or end the run; "
                f"take steps of {longest:.2g} s, or thicker layers there"
            )


def about_slow_growth(experiment: Experiment, reference: State, dt: float) -> Iterator[str]:
    """Collective: notices of what grows over many steps, unless off-centring damps it. `dt` is a typical step."""
    yield from about_drift(experiment, dt)
    convects = any(isinstance(each, BettsMiller) for each in experiment.physics)
    if experiment._sources and convects and experiment.scheme._solves % 2 and dt > LONG_STEP:
        yield (
            "in steps this long, an odd number of solves can amplify vertical sound above tropical convection; "
            "take inner=1, as the forecast case does"
        )
    if experiment.prescribed_wind or experiment.scheme.off_centring > 0.5:
        return
    if experiment.degree and (growth := sound_growth(experiment)) * experiment.end > dt * math.log(MOST_GROWTH):
        yield (
            f"the ground rises so far across a cell that vertical sound may grow by {growth:.2%} a step at degree 1; "
            "take off_centring=0.51, or narrower cells"
        )
    has_waves = math.prod(experiment.mesh.shape[:-1]) > 1  # a lone column has none along its wind
    if experiment.scheme.transport == "finite_volume" and dt > SPLIT_STEP and has_waves and _is_sheared(reference):
        yield (
            "with steps this long in a sheared wind, transport=finite_volume may let waves grow by 0.2% a step; "
            "take off_centring=0.51, or a shorter step"
        )
    rate = 0.0 if experiment.degree else buoyant_growth(experiment, reference)
    if rate * experiment.end > math.log(MOST_GROWTH):
        yield (
            f"in calm air with no mixing, short waves at the buoyancy frequency may grow by {3600 * rate:.0%} an hour "
            "on this mesh; take off_centring=0.55, mixing, or thinner layers"
        )


def _is_sheared(reference: State) -> bool:
    """Collective."""
    winds = (reference[name].values() for name in "uv"[: reference.domain.dim - 1])
    return bool(reference.domain.comm.allreduce(max(np.ptp(wind, axis=0).max() for wind in winds), MPI.MAX) > 1)


def sound_growth(experiment: Experiment) -> float:
    """In a step at degree 1, to a factor of five. The solver sees only each column's mean air.

    Each of three iterations leaves about half of the ground's rise across a cell, over the air's depth.
    """
    mesh = experiment.mesh
    rise = max(np.abs(np.diff(mesh.ground, axis=-1 - axis)).max() for axis in range(mesh.dim - 1))
    return float(rise / min(mesh.lengths[-1], mesh.gas.r_d * TYPICAL_T / mesh.gravity) / 2) ** 3


def buoyant_growth(experiment: Experiment, reference: State) -> float:
    """Collective: the rate at degree 0 in 1/s, which docs/method/stability.md gives and explains, less any damping."""
    mesh, theta = experiment.mesh, reference["theta_vd"].values()
    wind = max(np.abs(reference[name].values()).max() for name in "uv"[: mesh.dim - 1])
    found = np.append(np.diff(np.log(theta), axis=0).reshape(len(theta) - 1, -1).max(axis=1), wind)
    reference.domain.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
    if any(isinstance(each, Diffusion | Smagorinsky | TKE) for each in experiment.physics):
        return 0.0
    depths, widths = np.diff(mesh.levels), np.divide(mesh.lengths, mesh.shape)[:-1]
    narrow = (WIDEST * depths) ** 2 * np.sum((np.array(mesh.shape[:-1]) > 1) / widths**2) > 1
    fits = narrow | (mesh.steepest() > math.tan(math.pi / 6))
    frequencies = np.sqrt(mesh.gravity * np.maximum(found[:-1], 0) / depths)
    height = mesh.gas.r_d * TYPICAL_T / mesh.gravity
    sound = math.sqrt(mesh.gravity * height / (1 - mesh.gas.kappa))
    rate = (fits * frequencies * depths * np.maximum(1 / (12 * height), frequencies / (3 * sound))).max()
    return float(max(rate - UPWINDING * found[-1] / widths.max(), 0))
