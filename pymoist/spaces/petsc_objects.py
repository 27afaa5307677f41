"""Kernels' arrays as PETSc vectors, functions of them as PETSc operators, and the lifetime of such objects."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.mesh.storage import guarded_zeros
from pymoist.spaces.domain import Domain

Map = Callable[[np.ndarray, np.ndarray], object]
Size = tuple[int, int]  # local and global


def as_vector(domain: Domain, array: np.ndarray) -> PETSc.Vec:
    """A Vec that shares the owned columns of a whole array. For floats it is a handle, whose entries mean nothing."""
    vector = PETSc.Vec().createWithArray(array[: domain.owned].reshape(-1).view(float), comm=domain.comm)
    vector.setAttr("ghosted", array)
    return vector


class Shell:
    """The Python context of a Mat or PC that calls `function(out, x)` on arrays with room for ghosts.

    The function exchanges what it needs, and leaves the owned part of x alone. Vectors from `as_vector` are used
    in place; PETSc's own work vectors, and those of another precision, are copied in and out.
    """

    def __init__(self, domain: Domain, planes: int, function: Map, out_planes: int | None = None) -> None:
        self.domain, self.function = domain, function
        self._spare = domain.zeros(planes), domain.zeros(out_planes or planes)

    def ghosted(self, x: PETSc.Vec) -> np.ndarray:
        source = x.getAttr("ghosted")
        if source is None or source.dtype != self.domain.dtype:
            source = self._spare[0]
            source[: self.domain.owned].reshape(-1)[:] = x.array_r
        return np.asarray(source)

    def apply(self, _: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        target = y.getAttr("ghosted")
        target = target if target is not None and target.dtype == self.domain.dtype else None
        self.function(self._spare[1] if target is None else target, self.ghosted(x))
        if target is None:
            y.array_w[:] = self._spare[1][: self.domain.owned].reshape(-1)
        else:
            y.stateIncrease()

    mult = apply

    def createVecs(self, _: PETSc.Mat) -> tuple[PETSc.Vec, ...]:
        """Vectors that need no copying, for the solver that holds this matrix."""
        return tuple(as_vector(self.domain, guarded_zeros(spare.shape)) for spare in self._spare)


def weakly(method: Callable[..., Any]) -> Callable[..., Any]:
    """A callback that does not keep its object alive. Python cannot collect a cycle that passes through PETSc."""
    reference: Callable[[], Any] = weakref.WeakMethod(method)
    return lambda *arguments: reference()(*arguments)


class PythonObjects:
    """Makes PETSc objects with Python contexts, and takes the contexts back when it, or the interpreter, ends.

    PETSc puts off destroying objects, at worst until Python has gone, and one with a context would then crash the
    process. No context may refer to this object, or it would live for ever.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._objects: list[PETSc.Object] = []
        weakref.finalize(self, _release, self._objects)

    def matrix(self, context: object, rows: Size, columns: Size | None = None) -> PETSc.Mat:
        matrix = PETSc.Mat().createPython((rows, columns or rows), context, comm=self._comm)
        matrix.setUp()
        self._objects.append(matrix)
        return matrix

    def precondition(self, ksp: PETSc.KSP, context: object) -> None:
        pc = ksp.getPC()
        pc.setType("python")
        pc.setPythonContext(context)
        self._objects.append(pc)

    def iterate(self, ksp: PETSc.KSP, context: object) -> None:
        ksp.setType("python")
        ksp.setPythonContext(context)
        self._objects.append(ksp)

    def snes(self, context: object) -> PETSc.SNES:
        self._objects.append(PETSc.SNES().createPython(context, comm=self._comm))
        return self._objects[-1]


def _release(objects: list[PETSc.Object]) -> None:
    for item in objects:
        if item.getType() == "python":
            item.setType({PETSc.PC: "none", PETSc.KSP: "preonly"}.get(type(item), "shell"))
