"""The run file, as validated and frozen objects."""
