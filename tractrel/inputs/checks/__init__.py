"""Whether a scan's files fit each other."""
