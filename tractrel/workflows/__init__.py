"""Nipype graphs, and the steps that their nodes run: files in, one call, files out."""
