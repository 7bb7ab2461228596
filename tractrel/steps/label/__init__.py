"""Assigning streamlines to the atlas's bundles."""
