"""The trace system solved by PETSc's own preconditioners."""
