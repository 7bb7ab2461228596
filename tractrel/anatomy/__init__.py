"""What makes streamlines a bundle: rules from the atlas, tracking within them, and a verdict."""
