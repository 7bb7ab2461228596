"""Checking and mending what a scan brings."""
