"""Removing stray streamlines with FiberNeat."""
