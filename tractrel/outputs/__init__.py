"""Naming, describing and recording the files of an output folder."""
