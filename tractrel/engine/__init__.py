"""Running a graph: cache keys, locks, limits and schedulers."""
