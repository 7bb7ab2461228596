"""Finding BIDS files, and pairing them into scans."""
