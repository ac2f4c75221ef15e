"""Krylov methods, written against an operator's interface. `methods` shows how they compose."""

__all__: list[str] = []
