"""Dirac operators: a hopping term plus a site term, plain or even-odd."""
