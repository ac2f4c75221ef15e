"""The parts of the Dirac operator, and their forces."""

__all__: list[str] = []
