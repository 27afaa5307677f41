"""The mesh of a forecast: the globe or a region, as far and as high as its source reaches."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from pymoist.errors import InputError, check_cell_counts
from pymoist.experiment.driving.air import spread_over
from pymoist.experiment.driving.placing import Placing
from pymoist.mesh import EARTH, Mesh
from pymoist.weather.analysis import Analysis

GLOBE, REGION = (48, 30), (64, 64, 32)  # cells at degree 0
HIGHEST = {True: 30e3, False: 20e3}  # m: the lid of the globe, and of a region
SIDE, SHRINK = 3000e3, 0.8  # m, of a region by default; it shrinks by that factor until it lies inside its source
LEAST = {"side": 4e3, "spacing": 100.0, "height": 2e3}  # m; finer grids need a closure, not a boundary-layer scheme
PROBE = 8  # cells along a side of the meshes that only find how far a source reaches
FLATTENING = 10e3  # m: the exponent is the lid over this, so layers over high ground are squeezed alike under any lid


def layers(height: float, count: int) -> list[float]:
    """Levels whose spacing grows evenly from the ground, and then less, as in the tests of DCMIP 2016."""
    return [float(level) for level in height * (np.sqrt(15 * np.linspace(0, 1, count + 1) ** 2 + 1) - 1) / 3]


def flat_mesh(
    source: Analysis,
    centre: Sequence[float] | None,
    side: float | Sequence[float] | None,
    spacing: float | None,
    cells: Sequence[int] | None,
    height: float | None,
    degree: int,
    date: datetime | None,
) -> Mesh:
    """Without its terrain."""
    if not source._geographic:
        raise InputError(
            f"{source._label} has no longitude and latitude; drive a plain box with Experiment(boundaries=)"
        )
    spherical = source._global and centre is None
    if spherical and side is not None:
        raise InputError("side is for a region, which also needs its centre: add --set centre=LON,LAT")
    default = tuple(count >> degree for count in (GLOBE if spherical else REGION))
    if cells is not None and len(cells) != len(default):
        if spherical:
            raise InputError("the globe needs 2 cell counts, N,NZ; a region needs a centre")
        why = f"{source._label} is not global, so the domain is a region, which" if centre is None else "a region"
        raise InputError(f"{why} needs 3 cell counts, NX,NY,NZ")
    for name, given in {"side": side, "spacing": spacing, "height": height}.items():
        if given is not None and not (least := np.min(given)) >= LEAST[name]:
            raise InputError(f"a forecast's {name} must be at least {LEAST[name]:g} m, not {least:g} m; is it in km?")
    check_cell_counts(counts := tuple(cells or default))

    if spherical:
        counts = (round(np.pi / 2 * EARTH.radius / spacing), counts[1]) if spacing else counts
        outline = Mesh.sphere(EARTH.radius, HIGHEST[True], (PROBE, 1))
    else:
        sides = None if side is None else np.broadcast_to(side, 2)
        if spacing:
            sides = np.multiply(counts[:2], spacing) if sides is None else sides
            counts = (*(round(each / spacing) for each in sides), counts[2])
        middle = centre or [round(each, 6) for each in source._centre or ()]
        outline = _outline(source, middle, sides, counts[1] / max(counts[0], 1))
    if cells is not None and tuple(cells) != counts:
        raise InputError(f"that spacing needs the cells {','.join(map(str, counts))}; leave out spacing or cells")
    lid = _highest_lid(Placing(source, outline, 0, (), date)) if height is None else height
    flattening = float(np.clip(lid / FLATTENING, 1, 3))
    if spherical:
        return Mesh.sphere(EARTH.radius, lid, counts, layers(lid, counts[-1]), flattening=flattening)
    length, width = outline.lengths[:2]
    return Mesh.box(
        length, width, lid, counts, levels=layers(lid, counts[-1]), flattening=flattening, centre=outline.centre
    )


def _outline(source: Analysis, centre: Sequence[float] | None, sides: np.ndarray | None, aspect: float) -> Mesh:
    """With no `sides`, the largest that fits. If none does, the smallest gives the refusal."""

    def inside(length: float, width: float) -> Mesh:
        mesh = Mesh.box(float(length), float(width), HIGHEST[False], (PROBE, PROBE, 1), centre=centre).on(EARTH)
        Placing(source, mesh, 0).nearest(*mesh.vertices()[0].values())
        return mesh

    if sides is not None:
        return inside(*sides)
    side = SIDE / max(aspect, 1)
    while side > 4 * source._spacing:
        with suppress(InputError):
            return inside(side, side * aspect)
        side = float(f"{SHRINK * side:.2g}")
    return inside(side, side * aspect)


def _highest_lid(placing: Placing) -> float:
    """In whole 500 m. An earlier run's levels lie half a layer under its lid."""
    places = placing.nearest(*spread_over(placing.mesh))
    z = places.air("altitude", placing.first)
    top = z[-1] if placing.source._hydrostatic else 1.5 * z[-1] - 0.5 * z[-2] + 100
    return float(min(placing.mesh.lengths[-1], top.min() // 500 * 500))
