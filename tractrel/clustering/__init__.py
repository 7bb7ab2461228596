"""Dividing a cohort's pooled streamlines into the clusters of a study-specific template."""
