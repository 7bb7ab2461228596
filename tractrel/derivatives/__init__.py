"""The names, dictionaries and records of an output folder."""
