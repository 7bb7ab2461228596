"""Finding input files, and naming and recording output files."""
