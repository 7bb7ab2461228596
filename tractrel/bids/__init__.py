"""Finding a study's input files, and pairing them into scans."""
