"""tmLQCD's input files."""
