"""A scan's tables and exports."""
