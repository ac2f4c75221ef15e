"""Krylov methods, written against an operator's interface."""

__all__: list[str] = []
