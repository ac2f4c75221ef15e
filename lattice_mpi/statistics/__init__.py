"""Errors of Markov chains and of fits. Serial, and knows nothing of lattices."""

__all__: list[str] = []
