"""Formats of streamlines."""
