"""openQCD's input files."""
