"""Krylov methods, written against an operator's interface. `methods` shows how they compose."""
