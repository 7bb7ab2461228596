"""What Numba's kernels are built from, and how they are compiled."""
