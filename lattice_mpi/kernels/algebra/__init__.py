"""Colour and spin algebra, and matrices of any size."""

__all__: list[str] = []
