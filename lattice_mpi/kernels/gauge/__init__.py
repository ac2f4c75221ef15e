"""Kernels on the links alone."""
