"""The integrator, the trajectory and its checks."""
