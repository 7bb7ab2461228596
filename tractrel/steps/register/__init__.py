"""Finding the warps between a scan and the template."""
