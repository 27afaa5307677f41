"""A squall line in Weisman and Klemp's (1982) sounding, in a frame that moves with the wind above the shear."""

import numpy as np

import pymoist as pm

WIDTH, HEIGHT = 40e3, 20e3
TROPOPAUSE, SHEAR_DEPTH = 12e3, 2.5e3  # m


def theta(z: np.ndarray) -> np.ndarray:
    """300 K at the ground and 343 K at the tropopause, under a stratosphere at 213 K."""
    stratosphere = 343.0 * np.exp(pm.constants.GRAVITY * (z - TROPOPAUSE) / (pm.constants.C_PD * 213.0))
    return np.where(z < TROPOPAUSE, 300.0 + 43.0 * (z / TROPOPAUSE) ** 1.25, stratosphere)


def humidity(z: np.ndarray) -> np.ndarray:
    """Falling to 25% at the tropopause."""
    return 1 - 0.75 * np.minimum(z / TROPOPAUSE, 1) ** 1.25


def squall_line(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    amplitude: float = 2.0,
    shear: float = 12.0,
    stretch: float = 1.0,
    sponge_depth: float = 5e3,
    sponge_rate: float = 0.2,
    length: float = 400e3,
    open: bool = False,
) -> pm.Experiment:
    """A line of thunderstorms kept alive by its cold pool in low-level shear (Weisman and Klemp, 1982)."""
    cells = cells or (round(length / 1e3 / (degree + 1)), 80 // (degree + 1))
    levels = pm.stretched(HEIGHT, cells[-1], stretch)
    thermals = [pm.Bubble(amplitude, centre=(length / 2, 1.4e3), radius=(10e3, 1.4e3))]
    if len(cells) == 3:
        mesh = pm.Mesh.box(length, WIDTH, HEIGHT, cells, levels=levels, open="x" * open)
        # Without warm spots on the line thermal, nothing would ever vary along y.
        thermals += [pm.Bubble(amplitude / 4, (length / 2, y, 1.4e3), (5e3, 5e3, 1.4e3)) for y in (7e3, 18e3, 33e3)]
    else:
        mesh = pm.Mesh.slice(length, HEIGHT, cells, levels=levels, open=open)
    wind = [(0.0, -shear), (SHEAR_DEPTH, 0.0), (HEIGHT, 0.0)]
    return pm.Experiment(
        name="squall_line",
        mesh=mesh,
        degree=degree,
        dt=4.0,
        end=7200.0,
        output_every=600.0,
        atmosphere=pm.HumidAir(theta=theta, relative_humidity=humidity, max_vapour=0.014, u=wind),
        perturbations=[pm.ThetaPerturbation(thermal) for thermal in thermals],
        physics=[pm.Smagorinsky(), *pm.warm_rain()],
        sponge=pm.Sponge(sponge_depth, sponge_rate),
        scheme=pm.Scheme(limiter=True, water_transport="conservative"),
    )
