"""Finding a study's files, pairing them into scans, and checking them."""
