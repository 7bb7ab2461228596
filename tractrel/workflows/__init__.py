"""Builders of Nipype workflows, each with its sentences of the methods paragraph."""
