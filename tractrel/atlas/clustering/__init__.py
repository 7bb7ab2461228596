"""Clustering streamlines into a study-specific atlas."""
