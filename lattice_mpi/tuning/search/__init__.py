"""The cheapest point that a model knows of."""

__all__: list[str] = []
