"""Atlases on disk, and how they are fetched, prepared and cached."""
