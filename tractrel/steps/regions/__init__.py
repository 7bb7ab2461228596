"""Bundles that the user defines by regions."""
