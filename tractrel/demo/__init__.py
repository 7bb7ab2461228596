"""A simulated cohort whose bundles, warps and FA are known."""
