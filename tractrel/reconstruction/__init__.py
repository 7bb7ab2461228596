"""From diffusion-weighted images to tensor maps, fibre orientations and streamlines."""
