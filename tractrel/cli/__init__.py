"""Arguments in, settings and exit codes out. Nothing heavy loads before the arguments parse."""
