"""The options by which PETSc's users look at a mesh.

The plex itself is never set from options, since the experiment alone decides the mesh. So those that would refine,
reorder or redistribute it are never read.
"""

from collections.abc import Callable

from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.parallel.libraries import petsc_cause

CHECKS = ("all", "symmetry", "skeleton", "faces", "geometry", "pointsf", "interface_cones")
VIEWS = ("dm_view", "dm_petscsection_view")
PREFIX = "pymoist_check_"


def inspect(make_dm: Callable[[], PETSc.DMPlex]) -> None:
    """Collective: view and check a DM as the options ask. It is made only if they do."""
    options = PETSc.Options()
    names = [name for name in (*VIEWS, *(f"dm_plex_check_{check}" for check in CHECKS)) if options.hasName(name)]
    if not names:
        return
    dm = make_dm()
    for name in names:
        try:
            if name in VIEWS:
                (dm if name == "dm_view" else dm.getSection()).viewFromOptions(f"-{name}")
            elif options.getBool(name):
                _check(dm.clone(), name)
        except PETSc.Error as error:
            raise InputError(f"PETSc's option -{name} failed: {petsc_cause(error)}") from None
    dm.destroy()


def _check(clone: PETSc.DMPlex, name: str) -> None:
    """petsc4py reaches the checks only through `setFromOptions`. Under a prefix, that sees this option and no other."""
    options, settings = PETSc.Options(PREFIX), {name: True, "dm_distribute": False, "dm_coord_space": False}
    for key, value in settings.items():
        options.setValue(key, value)
    try:
        clone.setOptionsPrefix(PREFIX)
        clone.reorderSetDefault(PETSc.DMPlex.ReorderDefaultFlag.FALSE)
        clone.setFromOptions()
    finally:
        for key in settings:
            options.delValue(key)
    clone.destroy()
