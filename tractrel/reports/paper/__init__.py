"""What goes into a paper or a viewer: the figures and maps of the findings."""
