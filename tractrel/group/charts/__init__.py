"""What the figures of people's own values show: which bundles, and which numbers."""
