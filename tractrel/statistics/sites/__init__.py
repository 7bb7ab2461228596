"""Harmonising and pooling sites."""
