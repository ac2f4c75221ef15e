"""Kernels on the links alone."""

__all__: list[str] = []
