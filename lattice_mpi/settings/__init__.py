"""The run file, as validated and frozen objects."""

__all__: list[str] = []
