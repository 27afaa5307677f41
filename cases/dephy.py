"""Any case of the DEPHY common format. The file has the air and its forcing, and this chooses a mesh for them."""

from pathlib import Path
from typing import Literal

import pymoist as pm

SHALLOW, DEEP = 1e3, 8e3  # m: lids below the first are over stable layers, and those above the second over storms


def dephy(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    file: str | Path | None = None,
    column: bool = False,
    closure: Literal["tke", "smagorinsky", "boundary_layer"] = "tke",
    microphysics: Literal["condensation", "warm_rain", "ice", "two_moment", "betts_miller"] | None = None,
    height: float | None = None,
    side: float | None = None,
    stretch: float | None = None,
    length: float | None = None,
    stable_slopes: tuple[float, float] | None = None,
) -> pm.Experiment:
    """A case file of the DEPHY common format, as a large-eddy simulation or as one column."""
    if file is None:
        raise pm.InputError("the dephy case needs a file: add --set file=PATH")
    case = pm.read_dephy(file, height)
    lid, kind = case.height, (case.height >= SHALLOW) + (case.height > DEEP)
    cells = cells or (*[1 if column else 32 >> degree] * 2, (32, 64, 64)[kind] >> degree)
    if column and len(cells) == 3 and (cells[:2] != (1, 1) or side is not None):
        raise pm.InputError("one column needs cells 1,1,NZ, and takes no side")
    side = 100e3 if column else lid * (1.0, 1.6, 1.6)[kind] if side is None else side
    levels = pm.stretched(lid, cells[-1], (1.0, 3.0, 12.0)[kind] if stretch is None else stretch)
    if closure == "boundary_layer" and not column:
        raise pm.InputError("closure=boundary_layer is for one column: add --set column=true")
    length = min(lid / 20, 150.0) if column and length is None and closure != "boundary_layer" else length
    flat, microphysics = side >= 5 * cells[0] * levels[1], microphysics or ("ice" if lid > DEEP else "warm_rain")
    return pm.Experiment(
        name="dephy",
        mesh=pm.Mesh.box(side, side, lid, cells, levels=levels, motion=() if column else case.motion),
        degree=degree,
        dt=10.0 if column else "auto",
        end=case.duration,
        date=case.date,
        output_every=3600.0 * -(-case.duration // 86400),
        profiles_every="10min",
        profiles_mean=True,
        atmosphere=case.atmosphere,
        perturbations=[] if column else [pm.ThetaPerturbation(pm.Noise(0.1, top=min(lid / 8, 500.0)))],
        physics=case.physics(closure, microphysics, length, flat, stable_slopes),
        coriolis=case.coriolis,
        sponge=None if column else pm.Sponge(lid / 4, 0.01, "all" if case.steady_aloft else "w"),
        scheme=pm.Scheme.fast(limiter=True) if degree == 0 else pm.Scheme(limiter=True, water_transport="conservative"),
    )
