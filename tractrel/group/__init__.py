"""From output folders to the group level's arrays and tables."""
