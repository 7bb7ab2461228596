"""Anatomical rules, bundle-specific tracking and verdicts."""
