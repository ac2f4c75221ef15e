"""What the benchmarks share. Nothing here runs by itself."""
