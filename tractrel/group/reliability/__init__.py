"""Agreement between scans, and between tools."""
