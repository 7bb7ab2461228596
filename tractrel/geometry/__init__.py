"""Streamlines, grids and warps in float32 RAS+ millimetres, and the kernels that work on them."""
