"""What every floor needs from the process: threads, seeds, progress and a cache folder."""
