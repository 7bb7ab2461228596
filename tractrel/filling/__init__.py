"""Generating streamlines that a scan supports (GESTA-gmm, Dumais et al. 2023)."""
