"""Removing stray streamlines from a bundle."""
