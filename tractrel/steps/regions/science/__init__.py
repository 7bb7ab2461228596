"""Regions, the course through them, and the streamlines that obey them."""
