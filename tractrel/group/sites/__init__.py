"""What several sites share, and how it is pooled."""
