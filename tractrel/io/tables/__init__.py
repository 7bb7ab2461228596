"""tractrel's own tables, and those that people make."""
