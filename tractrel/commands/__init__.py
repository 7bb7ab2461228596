"""One module per command: check, plan, build the workflow, run it, and say what happened."""
