"""Read a run folder and sum it up. Serial: imports neither mpi4py nor numba."""
