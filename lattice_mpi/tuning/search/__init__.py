"""The cheapest point that a model knows of."""
