"""Other tools' bundles and their names."""
