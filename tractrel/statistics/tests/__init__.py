"""Tests, and their corrections for many comparisons."""
