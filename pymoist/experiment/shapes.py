"""Functions of the coordinates from which initial states are built."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymoist.errors import InputError
from pymoist.experiment.places import offsets
from pymoist.experiment.quantity import Array, Quantity
from pymoist.mesh import Mesh

KILOMETRES = 500  # a length this many times shorter than the domain would fit it if it were in km


@dataclass(frozen=True)
class Bubble:
    """The shape of a smooth bubble, for a perturbation or a tracer.

    It is the function amplitude cos^2(pi r / 2) for r < 1, and zero elsewhere, where r is the distance from the centre
    in units of the radii. It does not wrap round a periodic side.

    Args:
        amplitude: the value at the centre, in the units of the quantity that it perturbs.
        centre: (x, z) or (x, y, z), in metres. In a box, (x, z) gives a cylinder along y. On the sphere it is (lon,
            lat, z), in degrees and metres.
        radius: in metres, either one for all directions or one for each entry of `centre`. On the sphere the horizontal
            radii are measured along great circles.

    Example:
        >>> bubble = pm.Bubble(2.0, centre=(10e3, 2e3), radius=(4e3, 1e3))
        >>> bubble(np.array([10e3, 12e3, 14e3]), 2e3)
        array([2., 1., 0.])
    """

    amplitude: float
    centre: Sequence[float]
    radius: float | Sequence[float]

    def __post_init__(self) -> None:
        Quantity("amplitude").check_number(self.amplitude)
        if not isinstance(self.centre, list | tuple | np.ndarray) or len(self.centre) not in (2, 3):
            raise InputError(f"a bubble's centre must be (x, z) or (x, y, z), not {self.centre!r}")
        if len(self._radii) != len(self.centre):
            raise InputError(f"a bubble with {len(self.centre)} entries in its centre needs one radius or as many")
        for position, radius in zip(self.centre, self._radii, strict=True):
            Quantity("a bubble's centre").check_number(position)
            Quantity("a bubble's radius").check_number(radius)
            if radius <= 0:
                raise InputError(f"a bubble's radius must be positive, not {radius:g}")

    @property
    def _radii(self) -> Sequence[Any]:
        return (
            list(self.radius)
            if isinstance(self.radius, list | tuple | np.ndarray)
            else [self.radius] * len(self.centre)
        )

    def __call__(self, *coordinates: Array, sphere: float = 0.0) -> Array:
        """The value at (x, z) or (x, y, z); or at (lon, lat, z), given the radius of the sphere in metres."""
        centre = self.centre
        if sphere:
            if problem := self._off_sphere():
                raise InputError(f"for a bubble {problem}")
            east, north = offsets(coordinates[0], coordinates[1], centre[0], centre[1])
            coordinates, centre = (sphere * east, sphere * north, coordinates[2]), (0, 0, centre[2])
        if len(self.centre) > len(coordinates):
            raise InputError("a bubble in a slice has the centre (x, z), with no y")
        if len(self.centre) < len(coordinates):
            coordinates = coordinates[0], coordinates[-1]
        r = np.sqrt(sum(((x - c) / a) ** 2 for x, c, a in zip(coordinates, centre, self._radii, strict=True)))
        return np.where(r < 1, self.amplitude * np.cos(np.pi / 2 * r) ** 2, 0.0)

    def _off_sphere(self) -> str:
        fits = len(self.centre) == 3 and abs(self.centre[0]) <= 360 and abs(self.centre[1]) <= 90
        return "" if fits else f"on the sphere the centre is [lon, lat, z] in degrees and m, not {list(self.centre)}"

    def _spans(self, mesh: Mesh) -> list[tuple[int, float, float]]:
        """Each direction of the mesh in which it is bounded, with its centre and radius there."""
        directions = range(mesh.dim) if len(self.centre) == mesh.dim else (0, 2)
        return list(zip(directions, self.centre, self._radii, strict=True))

    def _misfit(self, mesh: Mesh) -> str:
        """Why it does not suit a mesh, if it does not."""
        if len(self.centre) > mesh.dim:
            return "in a slice the centre is [x, z]"
        *across, (_, z, depth) = spans = self._spans(mesh)
        if mesh.spherical:
            if problem := self._off_sphere():
                return problem
        elif not all(-radius < position < mesh.lengths[direction] + radius for direction, position, radius in across):
            return f"the centre {list(self.centre)} puts it outside the domain of {list(mesh.lengths)} m"
        if not mesh.lowest - depth < z < mesh.lengths[-1] + depth:
            where = f"under the ground or above the lid at {mesh.lengths[-1]:g} m"
            return f"the centre {list(self.centre)} puts it outside the domain, {where}"
        for direction, _, radius in spans:
            length = mesh.lengths[direction]
            if radius < length / mesh.shape[direction] / 20:
                hint = "; is it in km?" * bool(radius * KILOMETRES < length)
                return f"a radius of {radius:g} m is far smaller than a cell{hint}"
        return ""

    def _misses(self, mesh: Mesh, lines: Sequence[Array]) -> bool:
        """Whether it is zero all over the grid of these rising positions along x, [y,] z."""
        square = 0.0
        for direction, position, radius in self._spans(mesh):
            above = int(np.searchsorted(lines[direction], position))
            square += (np.abs(lines[direction][max(above - 1, 0) : above + 1] - position).min() / radius) ** 2
        return square >= 1

    def _is_tiny(self, mesh: Mesh) -> bool:
        """Whether every radius looks like one in km."""
        return all(radius * KILOMETRES < mesh.lengths[direction] for direction, _, radius in self._spans(mesh))


@dataclass(frozen=True)
class Noise:
    """Random numbers for a perturbation or a tracer, as for starting turbulence.

    Each number depends only on the seed and on its point's coordinates, so a run starts alike on any number of MPI
    ranks.

    Args:
        amplitude: the numbers are uniform between minus and plus this, in the units of the quantity that they perturb.
        seed: a whole number. Give different seeds to fields or ensemble members that should be independent.
        top: the height in metres from which the noise is zero. By default it fills the domain.

    Example:
        >>> perturbations = [pm.ThetaPerturbation(pm.Noise(0.1, seed=1, top=2e3))]
    """

    amplitude: float
    seed: int = 0
    top: float | None = None

    def __post_init__(self) -> None:
        Quantity("amplitude").check_number(self.amplitude)
        if isinstance(self.seed, bool) or not isinstance(self.seed, Integral) or not 0 <= int(self.seed) < 2**64:
            raise InputError(f"a noise's seed must be a whole number from 0 to 2^64 - 1, not {self.seed!r}")
        if self.top is not None:
            Quantity("a noise's top").check_number(self.top)
            if self.top <= 0:
                raise InputError(f"a noise's top must be above the ground, not {self.top:g} m")

    def __call__(self, *coordinates: Array) -> Array:
        """The value at (x, z), (x, y, z) or (lon, lat, z)."""
        bits = _scrambled(np.array(int(self.seed), dtype=np.uint64))
        for position in coordinates:
            # Counted in about a micrometre, so that a coordinate's last bit does not decide.
            bits = _scrambled(bits ^ np.rint(np.multiply(position, 2.0**20)).astype(np.int64).astype(np.uint64))
        values = self.amplitude * ((bits >> np.uint64(11)) * 2.0**-52 - 1)
        return values if self.top is None else np.where(coordinates[-1] < self.top, values, 0.0)


def _scrambled(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 hash. NumPy's generators give streams, and cannot be asked for an array of chosen places."""
    with np.errstate(over="ignore"):
        bits = bits + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def on_mesh(given: Any, mesh: Mesh) -> Any:
    """What a user gave for a field, with a bubble told the radius of its sphere, which is 0 in a box."""
    return partial(given, sphere=mesh.radius) if isinstance(given, Bubble) else given
