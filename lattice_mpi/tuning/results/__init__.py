"""A recommendation as JSON, as warnings, as a run file, and beside real runs."""

__all__: list[str] = []
