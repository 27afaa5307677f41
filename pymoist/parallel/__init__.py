"""Starting MPI and PETSc, and failing together."""
