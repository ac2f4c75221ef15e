"""Wilson operators."""

__all__: list[str] = []
