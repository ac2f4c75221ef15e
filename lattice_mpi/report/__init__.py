"""Figures and the HTML report. Serial."""
