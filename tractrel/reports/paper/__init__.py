"""What goes into a paper or a viewer: the findings, their figures and their maps."""
