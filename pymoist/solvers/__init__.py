"""The linear solvers of the implicit step. The general ones are imported only when one is chosen."""

from typing import TYPE_CHECKING, Any

from pymoist.errors import InputError, nearest
from pymoist.experiment.scheme import CHOICES

if TYPE_CHECKING:
    from petsc4py import PETSc

    from pymoist.solvers.linearisation import Linearisation
    from pymoist.solvers.outer_ksp import Solver

MOST_RANKS_TO_TRANSPOSE = 256


def make_solver(
    name: str, linearisation: "Linearisation", renewed: bool = False, ksp: "PETSc.KSP | None" = None
) -> "Solver":
    """Collective: the solver of that name, as PETSc's options change it. "auto" is the transform, or else fieldsplit.

    A reference that is to be `renewed` from the state will not stay uniform, so it never takes the transform.
    """
    from petsc4py import PETSc

    from pymoist.parallel.database import renamed
    from pymoist.parallel.solver_options import chosen_preconditioner, refusing_bad_options
    from pymoist.solvers.options import PREFIX
    from pymoist.solvers.outer_ksp import Solver

    if name not in CHOICES["solver"]:
        known = CHOICES["solver"]
        raise InputError(f"solver must be one of {', '.join(known)}, not {name!r}{nearest(name, known)}")
    comm = linearisation.reference.domain.comm
    PETSc.garbage_cleanup(comm)  # PETSc keeps the matrices of earlier solvers until it is asked
    with refusing_bad_options():
        if chosen := chosen_preconditioner(""):
            return Solver(f"{chosen} on the mixed system", linearisation, None, ksp=ksp)
        if name == "auto" and not renewed and comm.size <= MOST_RANKS_TO_TRANSPOSE:
            from pymoist.solvers import transform

            if transform.applies(linearisation):
                return Solver("transform", linearisation, transform.Transform(linearisation).apply, ksp=ksp)
        from pymoist.solvers.multigrid.solver import Multigrid
        from pymoist.solvers.petsc.direct import Direct
        from pymoist.solvers.petsc.fieldsplit import ON_TRACES, FieldSplit
        from pymoist.solvers.petsc.patch import Patch

        methods: Any = {"multigrid": Multigrid, "fieldsplit": FieldSplit, "patch": Patch, "direct": Direct}
        general = "multigrid" if linearisation.single else "fieldsplit"  # the same, but PETSc has no floats
        with renamed(ON_TRACES, PREFIX):  # PCFIELDSPLIT's own name for that solver
            chosen = chosen_preconditioner(PREFIX)
            name = chosen if chosen == "patch" else general if name == "auto" else name
            if chosen not in ("", "patch"):
                name = f"{chosen} on the traces"
            method = methods.get(name, Direct)(linearisation)
        return Solver(name, linearisation, method.apply, method.traces, ksp)
