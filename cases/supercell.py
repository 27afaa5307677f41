"""CM1's stock storm (Weisman and Rotunno, 2000): a warm bubble in air whose wind turns through a quarter circle."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

import pymoist as pm

HEIGHT, TROPOPAUSE = 20e3, 12e3  # m
MOTION = (12.5, 3.0)  # m/s, which keeps both storms inside
CLOUDS: dict[str, list[Any]] = {"warm": pm.warm_rain("kessler"), "ice": [pm.Ice()], "two_moment": [pm.TwoMoment()]}


def theta(z: np.ndarray) -> np.ndarray:
    """Weisman and Klemp's (1982): 300 K at the ground and 343 K at the tropopause, under a stratosphere at 213 K."""
    stratosphere = 343.0 * np.exp(pm.constants.GRAVITY * (z - TROPOPAUSE) / (pm.constants.C_PD * 213.0))
    return np.where(z < TROPOPAUSE, 300.0 + 43.0 * (z / TROPOPAUSE) ** 1.25, stratosphere)


def humidity(z: np.ndarray) -> np.ndarray:
    return 1 - 0.75 * np.minimum(z / TROPOPAUSE, 1) ** 1.25


def _turn(z: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(z / 2e3, 1) * np.pi / 2)


def u(z: np.ndarray) -> np.ndarray:
    """A quarter circle of 7 m/s in the lowest 2 km, and then a straight line to 31 m/s at 6 km."""
    return np.asarray(7 - 7 * np.cos(_turn(z)) + 24 * np.clip((z - 2e3) / 4e3, 0, 1))


def v(z: np.ndarray) -> np.ndarray:
    return np.asarray(7 * np.sin(_turn(z)))


def supercell(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    amplitude: float = 1.0,
    side: float = 120e3,
    microphysics: Literal["warm", "ice", "two_moment"] = "warm",
    file: str | Path | None = None,
    launch: int | str | None = None,
) -> pm.Experiment:
    """A storm that splits into a right and a left mover, between open sides (Weisman and Rotunno, 2000)."""
    if not 10e3 <= side <= 2000e3:
        raise pm.InputError(f"side must be from 10e3 to 2000e3 m, not {side:g}")
    air: pm.Atmosphere = pm.HumidAir(theta=theta, relative_humidity=humidity, max_vapour=0.014, u=u, v=v)
    motion = MOTION
    if file is not None:  # the mesh then moves with the mean wind of the lowest 6 km
        sounding, heights = pm.read_sounding(file, lid=HEIGHT, launch=launch, extend=True), np.linspace(0, 6e3, 61)
        air = pm.MoistAir.from_sounding(sounding)
        east, north = (float(np.interp(heights, sounding.z, wind).mean()) for wind in (sounding.u, sounding.v))
        motion = (east, north)
    across = round(side / (1e3 * (degree + 1)))
    bubble = pm.Bubble(amplitude, centre=(side / 2, side / 2, 1.4e3), radius=(10e3, 10e3, 1.4e3))
    return pm.Experiment(
        name="supercell",
        mesh=pm.Mesh.box(side, side, HEIGHT, cells or (across, across, 40 // (degree + 1)), motion=motion, open="xy"),
        degree=degree,
        dt=6.0,
        end=7200.0,
        output_every=900.0,
        atmosphere=air,
        perturbations=[pm.ThetaPerturbation(bubble)],
        physics=[pm.Smagorinsky(), *CLOUDS[microphysics]],
        sponge=pm.Sponge(5e3, 0.2),
        scheme=pm.Scheme(limiter=True, water_transport="conservative"),
    )
