"""The group level's graph and its steps."""
