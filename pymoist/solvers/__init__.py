"""The linear solvers of the implicit step. Each is imported only when it is chosen."""

from typing import TYPE_CHECKING

from pymoist.errors import InputError, nearest
from pymoist.experiment.scheme import CHOICES

if TYPE_CHECKING:
    from pymoist.solvers.linearisation import Linearisation
    from pymoist.solvers.outer_ksp import Solver

MOST_RANKS_TO_TRANSPOSE = 256


def make_solver(name: str, linearisation: "Linearisation") -> "Solver":
    """Collective: the solver of that name. "auto" is the transform where it applies, and otherwise multigrid."""
    from petsc4py import PETSc

    from pymoist.solvers.options import refusing_bad_options
    from pymoist.solvers.outer_ksp import Solver

    if name not in CHOICES["solver"]:
        known = CHOICES["solver"]
        raise InputError(f"solver must be one of {', '.join(known)}, not {name!r}{nearest(name, known)}")
    comm = linearisation.reference.domain.comm
    PETSc.garbage_cleanup(comm)  # PETSc keeps the matrices of earlier solvers until it is asked
    with refusing_bad_options():
        if name == "auto" and comm.size <= MOST_RANKS_TO_TRANSPOSE:
            from pymoist.solvers import transform

            if transform.applies(linearisation):
                return Solver("transform", linearisation, transform.Transform(linearisation).apply)
        if name == "direct":
            from pymoist.solvers.petsc.direct import Direct as Method
        elif name == "patch":
            from pymoist.solvers.petsc.patch import Patch as Method  # type: ignore[assignment]
        elif name == "fieldsplit":
            from pymoist.solvers.petsc.fieldsplit import FieldSplit as Method  # type: ignore[assignment]
        else:
            from pymoist.solvers.multigrid.solver import Multigrid as Method  # type: ignore[assignment]
        method = Method(linearisation)
        return Solver("multigrid" if name == "auto" else name, linearisation, method.apply, method.traces)
