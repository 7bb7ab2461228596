"""File formats and their coordinate conventions. Everything above sees RAS+ millimetres."""
