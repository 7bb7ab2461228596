"""Whether a scan's files lie on each other, and what their values mean. Arrays in, words out."""
