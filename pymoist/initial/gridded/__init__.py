"""A start from gridded fields, in three steps: to the model's output points, to its unknowns, and into balance."""
