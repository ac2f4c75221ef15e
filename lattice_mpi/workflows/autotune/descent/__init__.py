"""The way to a light mass and a large lattice, by stages. `job.descend` is the entry point.

`route` decides each stage, from the rules in `lattices`, `masses` and `steps`; `journal` stores it;
and `job` runs it. `valence` measures the gap, and `forecast` estimates the time ahead.
"""
