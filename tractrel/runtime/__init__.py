"""What every layer needs from the process: threads, seeds, progress and a cache folder."""
