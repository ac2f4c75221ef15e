"""The process grid, reductions and failure on many ranks."""

__all__: list[str] = []
