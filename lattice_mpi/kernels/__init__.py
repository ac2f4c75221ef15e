"""The vector type, group and spin algebra, and compiled loops."""

__all__: list[str] = []
