"""The integrator, the trajectory and its checks."""

__all__: list[str] = []
