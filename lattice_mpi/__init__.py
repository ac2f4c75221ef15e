"""Hybrid Monte Carlo for lattice gauge theory that tunes itself."""

__version__ = "0.1.0"
