"""Correcting a raw diffusion series for motion, eddy currents, dark slices and distortion."""
