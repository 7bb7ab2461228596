"""The tables that answer a study's question."""
