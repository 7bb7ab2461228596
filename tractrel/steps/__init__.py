"""The participant level, a folder for each step.

Data flows through prepare, models, track, register, filter, label, select, clean, fill and measure.
Each folder has its Nipype interfaces, and in `science` the functions on arrays that they call.
An interface declares its products and words its sentences, which `publish` gathers.
"""
