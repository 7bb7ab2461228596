"""Generating streamlines."""
