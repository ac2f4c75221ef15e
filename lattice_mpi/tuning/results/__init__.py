"""A recommendation as JSON, as warnings, as a run file, and beside real runs."""
