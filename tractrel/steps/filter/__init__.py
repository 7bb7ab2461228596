"""Scoring how plausible each streamline is."""
