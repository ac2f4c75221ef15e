"""The process grid, reductions and failure on many ranks."""
