"""The neural networks, and how they are trained and run."""
