"""The tuner against real runs. Each module is a command: `python -m benchmarks.tuner.NAME`."""
