"""The options by which PETSc's users look at a mesh.

The plex itself is never set from options, since the experiment alone decides the mesh. So those that would refine,
reorder or redistribute it are never read.
"""

from collections.abc import Callable

from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.parallel.database import defaults, given, hidden
from pymoist.parallel.libraries import petsc_cause

CHECKS = ("all", "symmetry", "skeleton", "faces", "geometry", "pointsf", "interface_cones")
VIEWS = ("dm_view", "dm_petscsection_view")
PREFIX = "checked_"  # which keeps a check from the DM of the coordinates, since that has no coordinates of its own


def inspect(make_dm: Callable[[], PETSc.DMPlex]) -> None:
    """Collective: view and check a DM as the options ask. It is made only if they do."""
    options = PETSc.Options()
    names = [name for name in (*VIEWS, *(f"dm_plex_check_{check}" for check in CHECKS)) if options.hasName(name)]
    if not names:
        return
    dm = make_dm()
    for name in names:
        try:
            if name == "dm_view":
                dm.viewFromOptions("-dm_view")
            elif name == "dm_petscsection_view":
                (getattr(dm, "getLocalSection", None) or dm.getSection)().viewFromOptions(f"-{name}")
            elif options.getBool(name):
                _check(dm.clone(), name)
        except PETSc.Error as error:
            raise InputError(f"PETSc's option -{name} failed: {petsc_cause(error)}") from None
    dm.destroy()


def _check(clone: PETSc.DMPlex, name: str) -> None:
    """petsc4py reaches the checks only through `setFromOptions`. It is shown this option and none of the user's."""
    clone.reorderSetDefault(PETSc.DMPlex.ReorderDefaultFlag.FALSE)
    clone.setOptionsPrefix(PREFIX)
    unchanged = {"dm_distribute": False, "dm_coord_space": False}
    with hidden(given()), defaults("", unchanged), defaults(PREFIX, {name: True, **unchanged}):
        clone.setFromOptions()
    clone.destroy()
