"""The study's variables, and the models that they make."""
