"""ICCs, agreement and sample sizes."""
