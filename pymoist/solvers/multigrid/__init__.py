"""The trace system solved in columns, with multigrid in the horizontal."""
