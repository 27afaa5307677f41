"""Finds the compiled variant of a form, and runs it over columns."""

from typing import Any

import numpy as np

from pymoist.kernels import compiled, occupancy
from pymoist.kernels.sweep import Sweep
from pymoist.mesh import storage, tables
from pymoist.mesh.geometry import Geometry
from pymoist.mesh.plex import BaseMesh
from pymoist.timing import timers


class Sweeps:
    """Makes the lists of columns that kernels run over; `owned` covers this rank's."""

    def __init__(self, base: BaseMesh, geometry: Geometry, stride: int) -> None:
        self.base = base
        self.column_table = tables.column_table(geometry)
        self._layer_tables = [tables.layer_table(base.mesh, stride, dtype) for dtype in (np.float64, np.float32)]
        self._rows = np.arange(base.size, dtype=np.int32)
        self.owned = self._sweep(self._rows[: base.owned], self._warm_order(), self._rows)
        self._empty = self.over(self._rows[:0], self._rows)
        self.carried = {size: storage.guarded_zeros((1 + self.owned.row, 1, stride), f"f{size}") for size in (4, 8)}

    def over(self, columns: np.ndarray, slots: np.ndarray, idle: int = -1) -> Sweep:
        """Some columns only, for kernels that carry nothing sideways."""
        return self._sweep(columns, np.empty((0, 3)), slots, idle)

    def along_lines(self) -> Sweep:
        """The owned columns, for forms that read two cells along x or y in place of the diagonal neighbours.

        The offsets (-1, -1) and (1, -1) stand for -2 and 2 along x, and (-1, 1) and (1, 1) for those along y.
        """
        neighbours = self.base.neighbours.copy()
        for place, steps in {0: (-2, 0), 2: (2, 0), 6: (0, -2), 8: (0, 2)}.items():
            neighbours[: self.base.owned, place] = self.base.shifted(*steps)[: self.base.owned]
        return self._sweep(self._rows[: self.base.owned], np.empty((0, 3)), self._rows, neighbours=neighbours)

    def apart(self, count: int) -> Sweep:
        """So many columns that are not the mesh's, for kernels that read no neighbour and no horizontal size."""
        rows = np.arange(count, dtype=np.int32)
        lists = rows, np.empty((0, 3), np.int32), rows.repeat(9).reshape(-1, 9), rows.repeat(2), rows
        return Sweep(*lists, np.zeros((count, 1, 1)), self._layer_tables, self.base.mesh.cells[-1], -1)

    def set_constants(self, rho: np.ndarray, theta: np.ndarray) -> None:
        """Give forms their `Cell.constant`s, as floats."""
        for table in self._layer_tables:
            table[0, tables.CONSTANTS :] = rho, theta

    @property
    def constants(self) -> np.ndarray:
        """(rho_d or theta_vd, layer)."""
        return np.asarray(self._layer_tables[0][0, tables.CONSTANTS :])

    def near(self, fields: np.ndarray, distance: int, also: np.ndarray | None = None) -> np.ndarray:
        """A mask of the columns within a distance of those that hold anything but zeros, or that `also` marks."""
        mask = np.zeros(self.base.size, dtype=np.int32) if also is None else also.astype(np.int32)
        for rows in self.base.shallow:
            occupancy.mark(mask[rows], fields[rows])
        if distance and not mask.all():
            occupancy.spread(mask, self.base.neighbours, distance)
        return mask

    def within(self, mask: np.ndarray) -> Sweep:
        """The owned columns of a mask."""
        own = mask[: self.base.owned]
        if (count := np.count_nonzero(own)) in (0, len(own)):
            return self.owned if count else self._empty
        return self.over(np.flatnonzero(own), self._rows)

    def holding(self, fields: np.ndarray, distance: int = 0) -> Sweep:
        """The owned columns that hold anything but zeros, or lie within a distance of any that do."""
        return self.within(self.near(fields, distance))

    def _sweep(
        self,
        order: np.ndarray,
        warm_order: np.ndarray,
        slots: np.ndarray,
        idle: int = -1,
        neighbours: np.ndarray | None = None,
    ) -> Sweep:
        neighbours = self.base.neighbours if neighbours is None else neighbours
        tables = order, warm_order, neighbours, self.base.far_faces, slots
        lists = [np.ascontiguousarray(table, dtype=np.int32) for table in tables]
        return Sweep(*lists, self.column_table, self._layer_tables, self.base.mesh.cells[-1], idle)

    def _warm_order(self) -> np.ndarray:
        return np.concatenate([self._warm_patch(columns) for columns in self.base.patches])

    def _warm_patch(self, columns: np.ndarray) -> np.ndarray:
        base = self.base
        written = np.ones_like(columns)
        if base.mesh.dim == 3:
            columns, written = np.vstack([base.neighbours[columns[:1], 1], columns]), np.pad(written, ((1, 0), (0, 0)))
        columns, written = np.hstack([base.neighbours[columns[:, :1], 3], columns]), np.pad(written, ((0, 0), (1, 0)))
        place = np.indices(columns.shape)[1] * (base.mesh.dim == 3)
        return np.stack([columns, written, place], axis=-1).reshape(-1, 3)


class Kernel:
    """One variant of a form in kernels/forms. Call it with the form's arguments."""

    def __init__(
        self, sweeps: Sweeps, name: str, dim: int, degree: int, options: dict[str, Any], mixed: bool = False
    ) -> None:
        module_name, form = name.split(".")
        variant = "_".join([form, f"{dim}d_k{degree}", *(str(options[key]) for key in sorted(options))])
        variant += "_mixed" * mixed
        shaped = variant + ("_curved" if sweeps.base.mesh.curved else "_flat")
        self._size = 4 if mixed and not compiled(module_name, 8).COSTS.keys() & {variant, shaped} else 8
        module = compiled(module_name, self._size)
        variant = variant if variant in module.COSTS else shaped
        self._function = getattr(module, variant)
        self._flops, self._bytes, carries, needs_planet = module.COSTS[variant]
        self._planet = tables.planet_arguments(sweeps.base.mesh) if needs_planet else ()
        self._sweeps, carried = sweeps, sweeps.carried[self._size]
        if carries > carried.shape[1]:
            sweeps.carried[self._size] = storage.guarded_zeros((len(carried), carries, carried.shape[2]), carried.dtype)

    def __call__(self, *arguments: Any) -> Any:
        return self.over(self._sweeps.owned, *arguments)

    def over(self, sweep: Sweep, *arguments: Any) -> Any:
        cells = sweep.count * sweep.layers
        timers.worked(cells * self._flops, cells * self._bytes)
        return self._function(sweep, self._sweeps.carried[self._size], *arguments, *self._planet)
