"""The choices of `--level`. Each `Product` says whether `minimal` keeps it."""

LEVELS = MINIMAL, FULL = ("minimal", "full")
