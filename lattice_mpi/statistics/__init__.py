"""Errors of Markov chains and of fits. Serial, and knows nothing of lattices."""
