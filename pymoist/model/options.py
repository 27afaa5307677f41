"""The PETSc options of a model, and which of them had no effect."""

from mpi4py import MPI

from pymoist.parallel import database
from pymoist.parallel.solver_options import PREFIXES, reports

# PETSc itself reads these as it starts or ends.
OF_THE_PROCESS = ("log_", "options_", "malloc_", "memory_", "objects_", "citations")


def of_the_method() -> str:
    """The options that could change an answer."""
    return database.in_words({name: value for name, value in database.given(*PREFIXES).items() if not reports(name)})


class OptionsInForce:
    """Made once the model is set up. Some options are read only in its first step, so `settle` follows that."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self._options = comm, database.given()
        self._unread = {name for name in self._options if not name.startswith(OF_THE_PROCESS)}
        self._unread = self._still_unread()

    def __str__(self) -> str:
        return database.in_words(self._options)

    def settle(self, solver: str) -> list[str]:
        """Collective: forget the options that nothing has read, and return a notice for each."""
        unread, self._unread = sorted(self._still_unread()), set()
        return [_notice(name, self._options.pop(name), solver) for name in unread]

    def _still_unread(self) -> set[str]:
        if not self._unread:
            return set()
        mine = {name for name in self._unread if not database.was_read(name)}
        return set.intersection(*self._comm.allgather(mine))


def _notice(name: str, value: str, solver: str) -> str:
    cause = "none of the solvers in use takes it; -snes_view shows them"
    if not name.startswith(PREFIXES):
        cause = "the experiment alone decides the mesh" if name.startswith("dm_") else "nothing has read it"
    if name.endswith("ksp_type") and value in ("preonly", "none"):
        cause = "the preconditioner is no exact inverse, so a Krylov method runs around it"
    if solver == "transform" and name.startswith(("trace_", "hybrid_", "ksp_")):
        cause = "the transform solves exactly, with no traces; --solver fieldsplit iterates"
    return f"the PETSc option {database.in_words({name: value})} had no effect: {cause}"
