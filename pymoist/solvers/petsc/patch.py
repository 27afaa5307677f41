"""The trace system T l = g by multigrid, with PCPATCH as its smoother:

    l += 1/2 the sum over columns of R^T (R S R^T)^-1 R (g - T l, 0)

R picks the faces of one column from the S of `trace_matrix`. Each side lies in two patches, hence the half.

PCPATCH reads every column's factors from memory, and so costs as much as thirty products with T. `Cycle` therefore
does enough around it that a solve applies it once or twice.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.mesh.plex.forests import forest
from pymoist.mesh.plex.topology import set_section
from pymoist.parallel.database import defaults, hidden, mark_read
from pymoist.solvers.hybrid.condensed import Condensed
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.cycle import Cycle, tolerance
from pymoist.solvers.multigrid.solver import cycling
from pymoist.solvers.options import PREFIX, TraceSolver
from pymoist.solvers.petsc.trace_matrix import TraceElements, refuse_if_too_large, unknown_traces
from pymoist.spaces import Domain
from pymoist.spaces.petsc_objects import PythonObjects, weakly
from pymoist.timing import timers

OVERSHOOT = 0.2  # plain cycles end so far below their tolerance, and GMRES must be told to
SPARSE, DENSE = ("seqaij", "aij", "seqbaij", "baij"), ("seqdense", "dense")
OTHER_SHAPES = ("construct_dim", "construct_codim", "vanka_dim", "ignore_dim", "pardecomp_overlap", "exclude_subspaces")
# PETSc gives each rank's own objects to a viewer that all ranks share.
SERIAL_VIEWS = ("cells", "points", "interior_facets", "exterior_facets", "mat", "patches")


def _integers(values: ArrayLike) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=PETSc.IntType)


def _settings(domain: Domain) -> dict[str, object]:
    """Collective: the defaults that suit the user's options for PCPATCH. Those that cannot work are refused."""
    options, start = PETSc.Options(f"{PREFIX}pc_patch_"), f"-{PREFIX}pc_patch_"
    shapes = [name for name in OTHER_SHAPES if options.hasName(name)]
    if shapes or options.getString("construct_type", "python").lower() not in ("python", "user"):
        name = (*shapes, "construct_type")[0]
        raise InputError(f"{start}{name} cannot be used: the solver patch has one patch for each column")
    if (local := options.getString("local_type", "additive").lower()) not in ("additive", "multiplicative"):
        raise InputError(f"{start}local_type must be additive or multiplicative, not {local!r}")
    if domain.comm.size > 1 and (views := [name for name in SERIAL_VIEWS if options.hasName(f"{name}_view")]):
        raise InputError(f"{start}{views[0]}_view works only on one rank")
    inverted, precomputed = (options.getBool(name, False) for name in ("dense_inverse", "precompute_element_tensors"))
    if not options.getBool("save_operators", True) and (inverted or precomputed or local != "additive"):
        name = "dense_inverse" if inverted else "precompute_element_tensors" if precomputed else f"local_type {local}"
        raise InputError(f"{start}{name} needs the patches' matrices saved; leave out {start}save_operators")
    kinds = DENSE if inverted else SPARSE + DENSE
    if (kind := options.getString("sub_mat_type", kinds[0])) not in kinds:
        because = f" with {start}dense_inverse" * inverted
        raise InputError(f"{start}sub_mat_type must be one of {', '.join(kinds)}{because}, not {kind!r}")
    unknowns = (2 * domain.dim - 1) * domain.surface.planes * domain.layers
    copies = 2 - inverted + 4 * (local == "multiplicative")
    refuse_if_too_large(domain, in_each_column=copies * unknowns**2 * (kind in DENSE))
    settings: dict[str, object] = {"pc_patch_sub_mat_type": kind}
    if not inverted:
        settings |= {"sub_ksp_type": "preonly", "sub_pc_type": "lu"}
    if kind in SPARSE:  # PCPATCH numbers a column's layers at random
        settings["sub_pc_factor_mat_ordering_type"] = "rcm"
    return settings


class Patches:
    """What PCPATCH is told of the mesh: a DMPlex of depth one. Its cells are the model's, and their cones are strips of
    faces: each whole side of the column, and all its levels. A patch is the strips of one column.

    A section numbers the traces of the strips that lie in a patch, and an SF ties them to the trace vector. All other
    traces share one last number, which PCPATCH is told to leave out.

    Attributes:
        columns: the owned ones, and then those that share a side with one. A cell's number is (its place here, layer).
    """

    def __init__(self, domain: Domain, indices: np.ndarray, vector: PETSc.Vec) -> None:
        traces, self._vector = indices.reshape(len(indices), domain.layers, 2 * domain.dim, -1), vector
        names = traces[:, 0, :-1].min(axis=-1)  # a strip goes by its first trace
        sides = [4 + sign * 3**axis for axis in range(domain.dim - 1) for sign in (-1, 1)]
        beside = domain.base.neighbours[: domain.owned, sides][names[: domain.owned, :-1] >= 0]
        columns = np.concatenate([np.arange(domain.owned), beside])
        _, first = np.unique(names[columns, -1], return_index=True)  # on the sphere a column can have several copies
        self.columns = columns[np.sort(first)]

        names = names[self.columns]
        inside, cones = (names >= 0) & np.isin(names, names[: domain.owned]), np.empty(names.shape, dtype=int)
        strips, cones[inside] = np.unique(names[inside], return_inverse=True)
        cones[~inside] = len(strips) + np.arange(np.count_nonzero(~inside))
        cells, points, total = len(cones) * domain.layers, cones.max() + 1, vector.getSize()
        self._points = [_integers(cells + np.unique(cone[cone < len(strips)])) for cone in cones[: domain.owned]]
        self._plex = PETSc.DMPlex().createFromCellList(
            domain.dim,
            _integers(cones.repeat(domain.layers, 0)),
            np.zeros((points, domain.dim)),
            False,
            PETSc.COMM_SELF,
        )

        strip = cones[:, None, [*range(2 * domain.dim - 1), -1], None]  # of each trace
        keys = np.where(strip < len(strips), strip * total + traces[self.columns], len(strips) * total)
        keys, numbers = np.unique(keys.ravel(), return_inverse=True)
        strip_of_leaf, leaves = np.divmod(keys[keys < len(strips) * total], total)
        self._numbers, self._left_out = _integers(numbers.reshape(cells, -1)), len(leaves)
        section = PETSc.Section().create(comm=PETSc.COMM_SELF)
        section.setChart(0, cells + points)
        for point, count in enumerate(np.bincount(strip_of_leaf), start=cells):
            section.setDof(point, count)
        section.setUp()
        set_section(self._plex, section)
        self._plex.setSectionSF(self._star_forest(leaves))

    def _star_forest(self, traces: np.ndarray) -> PETSc.SF:
        """Leaves in the order given, on the trace vector's entries as roots."""
        starts = self._vector.getOwnershipRanges()
        owners = np.searchsorted(starts, traces, side="right") - 1
        return forest(self._vector.comm.tompi4py(), self._vector.getLocalSize(), owners, traces - starts[owners])

    def describe(self, pc: PETSc.PC, elements: Callable[[], np.ndarray]) -> None:
        """Give PCPATCH these patches. `elements()` is the element matrices, as (cell, entry)."""
        points = self._points

        def construct(_: PETSc.PC) -> tuple[list[PETSc.IS], PETSc.IS]:
            sets = [PETSc.IS().createGeneral(patch, comm=PETSc.COMM_SELF) for patch in points]
            return sets, PETSc.IS().createStride(len(sets), 0, 1, comm=PETSc.COMM_SELF)

        def assemble(_: PETSc.PC, __: int, x: PETSc.Vec, matrix: PETSc.Mat, cells: PETSc.IS, *maps: np.ndarray) -> None:
            indices = maps[0].reshape(cells.getLocalSize(), -1)
            matrix.setValuesRCV(indices, indices, elements()[cells.getIndices()], addv=True)

        # Its partition of unity keeps the roots in a vector of the leaves' size.
        size, left_out = max(self._left_out + 1, self._vector.getLocalSize()), _integers([self._left_out])
        pc.setDM(self._plex)
        pc.setPatchDiscretisationInfo(
            [self._plex], _integers([1]), [self._numbers], _integers([0, size]), left_out, _integers([])
        )
        pc.setPatchComputeOperator(assemble)
        pc.setPatchConstructType(PETSc.PC.PatchConstructType.PYTHON, operator=construct)


class Smoother:
    """PCPATCH on vectors that are laid out like an array of traces, with the levels' planes after the sides'."""

    def __init__(self, hybrid: Hybridisation) -> None:
        domain, unknown = hybrid.domain, unknown_traces(hybrid)
        settings, options = _settings(domain), PETSc.Options(f"{PREFIX}pc_patch_")
        arrays = [np.zeros(unknown.size).reshape(domain.owned, -1, domain.stride) for _ in range(2)]
        self._rhs, self._solution = (PETSc.Vec().createWithArray(each.ravel(), comm=domain.comm) for each in arrays)
        self._residual, self._increment = (each[:, : hybrid.side_planes] for each in arrays)
        numbers = np.arange(*self._rhs.getOwnershipRange()).reshape(unknown.shape)
        system = TraceElements(hybrid, np.where(unknown, numbers, -1))
        patches = Patches(domain, system.indices, self._rhs)
        # PETSc may keep its callbacks for long, so they reach the model only through this object.
        self._system, self._columns = system, patches.columns
        elements = cache(weakly(self._elements))

        self._python, self.pc = PythonObjects(domain.comm), (pc := PETSc.PC().create(comm=domain.comm))
        pc.setOptionsPrefix(PREFIX)
        pc.setOperators(self._python.matrix(object(), self._rhs.getSizes()))  # PCPATCH takes only its size
        pc.setType("patch")
        patches.describe(pc, elements)
        additive = options.getString("local_type", "additive").lower() == "additive"
        self._weight = 1.0
        if additive and not options.getBool("partition_of_unity", False):
            self._weight /= 2
        if additive and options.getBool("symmetrise_sweep", False):  # which adds every patch twice
            self._weight /= 2
        self._residual[...] = unknown.reshape(arrays[0].shape)[:, : hybrid.side_planes]
        with defaults(PREFIX, settings):
            pc.setFromOptions()
            pc.setUp()
            pc.setUpOnBlocks()
            pc.apply(self._rhs, self._solution)  # patches that are not saved read their options only now
        if not domain.comm.allreduce(bool(np.isfinite(arrays[1]).all()), MPI.LAND):
            raise InputError(f"the solver of the patches fails with these -{PREFIX}sub_ options")
        elements.cache_clear()

    def _elements(self) -> np.ndarray:
        entries = np.concatenate([entries for _, entries in self._system.elements(self._columns)])
        return entries.reshape(-1, entries.shape[-1])

    def __call__(self, traces: np.ndarray, residual: np.ndarray) -> None:
        """Collective: add the correction for a residual."""
        owned = len(self._residual)
        np.multiply(residual[:owned], self._weight, out=self._residual)
        self._rhs.stateIncrease()
        self.pc.apply(self._rhs, self._solution)
        traces[:owned] += self._increment
        timers.worked(2 * self._residual.size, 5 * self._residual.nbytes)

    def view(self, viewer: PETSc.Viewer) -> None:
        self.pc.view(viewer)


class Patch(Condensed):
    def __init__(self, linearisation: Linearisation) -> None:
        super().__init__(Hybridisation(linearisation))
        self._python, ksp = PythonObjects(self.domain.comm), PETSc.KSP().create(comm=self.domain.comm)
        mark_read(f"{PREFIX}pc_type")
        with hidden([f"{PREFIX}pc_type"]):  # if it is "patch", it means the smoother
            settings = cycling(ksp, self.hybrid, self._python, Cycle(self.hybrid, Smoother(self.hybrid)))
            settings["ksp_rtol"] = OVERSHOOT * tolerance(self.hybrid)
            self.traces = TraceSolver(ksp, {"ksp_type": "fgmres", "ksp_gmres_restart": 10} | settings)
