"""A process of the user's own, written in NumPy."""
