"""Statistics, fits, cost and optimum. Serial: imports neither mpi4py nor numba."""
