"""The vector layout, fields, halos and random numbers."""

__all__: list[str] = []
