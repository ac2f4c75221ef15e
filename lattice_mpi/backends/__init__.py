"""What runs the kernels: their symbolic types, the emitters, programs and the cache."""
