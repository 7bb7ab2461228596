"""Tracking streamlines."""
