"""The parts of the Dirac operator, and their forces."""
