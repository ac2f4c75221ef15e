"""Figures and the HTML report. Serial."""

__all__: list[str] = []
