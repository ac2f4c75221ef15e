"""The tuner's input, from runs, CSV files and probes, and what each run shows by itself."""
