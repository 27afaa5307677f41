"""What to run, as plain values that need neither PETSc nor MPI."""
