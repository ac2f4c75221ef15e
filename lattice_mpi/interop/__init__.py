"""Other codes' inputs, logs and statistics. Serial: imports neither mpi4py nor numba."""
