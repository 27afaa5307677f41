"""The real transform that makes D M^-1 D^T, the discrete Laplacian along one horizontal axis, diagonal."""

import math

import numpy as np
from mpi4py import MPI

from pymoist.kernels import rows
from pymoist.mesh.geometry import cell_sizes
from pymoist.mesh.partition import split
from pymoist.mesh.storage import guarded_zeros, layer_stride
from pymoist.solvers.transform.fourier import Fourier, Kind
from pymoist.spaces import Domain
from pymoist.timing import timed, timers


def _symbol(angle: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues (wave, branch) on unit cells, and the rotation from (mean, slope) to the two branches.

    A wave has cos(angle i) in its means and sin(angle i) in its slopes. The velocity is written as hat functions
    and the bubbles s (1 - s), whose mass matrix and divergence these are.
    """
    hats, divergence = (2 + np.cos(angle)) / 3, 2 * np.sin(angle / 2)
    if degree == 0:
        return (divergence**2 / hats)[:, None], np.zeros_like(angle)
    mixed, bubbles = np.cos(angle / 2) / 6, 1 / 30
    determinant = hats * bubbles - mixed**2
    mean, slope = divergence**2 * bubbles / determinant, hats / 3 / determinant
    cross = divergence * mixed / math.sqrt(3) / determinant
    turn = np.arctan2(-2 * cross, slope - mean) / 2
    turn[np.abs(np.sin(angle)) < 1e-12] = 0
    shift = np.tan(turn) * cross
    return np.stack([mean + shift, slope - shift], axis=1), turn


class Modes:
    """Transforms a (column, plane, layer) array in place, so that each position along the axis holds one mode.

    Where the axis spans several ranks, each takes whole lines for a share of the other axis; or of the layers, if that
    axis is too short. They transform, and trade back. But whole columns along y stay until the inverse.

    Attributes:
        modes: the array that holds them, which is otherwise the one given.
        held: the part of this rank's stretch of x that it has.
        eigenvalues: (its position along the axis, mean or slope), in 1/m^2.
    """

    def __init__(self, domain: Domain, axis: int, array: np.ndarray) -> None:
        base, n = domain.base, domain.degree + 1
        self._wall, cells = domain.mesh.bounded[axis], domain.mesh.cells[axis]
        self._block = array[: domain.owned].reshape(*map(len, base.rectangle[::-1]), *(n,) * domain.dim, domain.stride)
        self._along, self._node = domain.dim - 2 - axis, domain.dim - 1 + axis
        self._whole, self._layers = self._block, domain.layers
        self._comm: MPI.Comm | None = None
        self.modes, self.held, self._stays = array[: domain.owned], slice(None), False
        stretches = sorted({rectangle[axis] for rectangle in base.rectangles}, key=lambda stretch: stretch.start)
        if len(stretches) > 1:
            self._prepare_trade(domain, axis, stretches)
        kinds: tuple[Kind, ...] = ("dct", "dst") if self._wall else ("rfft", "rfft")  # of the means and the slopes
        shape = self._whole.shape
        outer, inner = math.prod(shape[: self._along]), math.prod(shape[self._along + 1 : self._node])
        lines = self._whole.reshape(outer, cells, inner, n, -1, shape[-1])
        self._transforms = [Fourier(lines, node, self._layers, kinds[node]) for node in range(n)]

        position = np.arange(cells)
        if self._wall:  # cosine j sits at j, and sine j at j - 1
            waves = np.pi / cells * np.stack([position, position + 1], axis=1)
            means, slopes, signs = position[1:], position[:-1], np.ones(cells - 1)
        else:  # the real part of wave j sits at 2 j - 1, and its imaginary part at 2 j
            waves = 2 * np.pi / cells * np.stack([(position + 1) // 2] * 2, axis=1)
            means = position[1 : (cells - 1) // 2 * 2 + 1]
            signs = np.where(means % 2, -1, 1)
            slopes = means - signs
        eigenvalues = np.stack([_symbol(waves[:, node], domain.degree)[0][:, node] for node in range(n)], axis=1)
        eigenvalues /= cell_sizes(domain.mesh, axis)[0] ** 2
        self.eigenvalues = eigenvalues if self._stays else eigenvalues[base.rectangle[axis]]
        self._pairs = None
        if domain.degree:
            self._prepare_rotation(means, slopes, signs * _symbol(waves[means, 0], 1)[1])

    def _prepare_rotation(self, means: np.ndarray, slopes: np.ndarray, turn: np.ndarray) -> None:
        shape = self._whole.shape[: self._node + 1]
        self._rows = self._whole.reshape(math.prod(shape), -1, self._whole.shape[-1])
        numbers = np.moveaxis(np.arange(len(self._rows), dtype=np.int32).reshape(shape), self._along, -2)
        pairs = np.stack([numbers[..., means, 0], numbers[..., slopes, 1]], axis=-1)
        turns = np.broadcast_to(turn, pairs.shape[:-1]).reshape(-1, 1)
        order = np.argsort(pairs[..., 0], axis=None)
        self._pairs = pairs.reshape(-1, 2)[order]
        self._turns = [np.stack([np.cos(turns), sign * np.sin(turns)], axis=-1)[order] for sign in (1, -1)]

    def _prepare_trade(self, domain: Domain, axis: int, stretches: list[range]) -> None:
        rectangle, handles = domain.base.rectangle, domain.base.handles
        across = rectangle[1 - axis].start if len(rectangle) == 2 else 0
        self._comm = handles.get(("line", axis), lambda: domain.comm.Split(across, rectangle[axis].start))
        by_columns = len(rectangle) == 2 and len(rectangle[1 - axis]) >= len(stretches)
        cut = 1 - self._along if by_columns else -1
        shares = split(self._block.shape[cut] if by_columns else domain.layers, len(stretches))
        mine, shape = shares[self._comm.rank], list(self._block.shape)
        shape[self._along], shape[cut] = stretches[-1].stop, len(mine)
        if not by_columns:
            shape[-1], self._layers = layer_stride(max(len(mine) - 1, 0), domain.dtype), len(mine)
        self._whole, self._stays = guarded_zeros(tuple(shape), domain.dtype), by_columns and axis == 1
        if self._stays:
            self.modes, self.held = self._whole.reshape(-1, domain.nodes, domain.stride), slice(mine.start, mine.stop)
        number = MPI.FLOAT if domain.single else MPI.DOUBLE

        def part(whole: tuple[int, ...], sizes: tuple[int, ...], starts: tuple[int, ...]) -> MPI.Datatype:
            key = whole, sizes, starts, domain.single
            return handles.get(key, lambda: number.Create_subarray(whole, sizes, starts).Commit())

        def message(array: np.ndarray, parts: list[tuple[range, range]]) -> list[object]:
            types = []
            for cells, share in parts:
                sizes, starts = list(array.shape), [0] * array.ndim
                sizes[self._along], starts[self._along] = len(cells), cells.start
                sizes[cut], starts[cut] = len(share), share.start
                types.append(part(array.shape, tuple(sizes), tuple(starts)) if share else number)
            return [array, ([int(bool(share)) for _, share in parts], [0] * len(parts)), types]

        self._spread = message(self._block, [(range(len(rectangle[axis])), share) for share in shares])
        self._gathered = message(self._whole, [(cells, range(len(mine))) for cells in stretches])

    def apply(self, inverse: bool = False) -> None:
        """Collective along the axis."""
        if not (inverse and self._stays):
            self._trade(to_whole=True)
        if inverse and self._pairs is not None:
            rows.rotate(self._rows, self._pairs, self._turns[1])
        for transform in self._transforms:
            transform.apply(inverse)
        timers.worked(3 * self._whole.size * (self._pairs is not None), 0)
        if not inverse and self._pairs is not None:
            rows.rotate(self._rows, self._pairs, self._turns[0])
        if inverse or not self._stays:
            self._trade(to_whole=False)

    def _trade(self, to_whole: bool) -> None:
        if self._comm is not None:
            with timed("transposes"):
                self._comm.Alltoallw(*((self._spread, self._gathered) if to_whole else (self._gathered, self._spread)))
                size = self._comm.size
                timers.sent(size - 1, self._block.nbytes * (size - 1) // size, by_petsc=False)
