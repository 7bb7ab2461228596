"""Fitting models of diffusion to a series."""
