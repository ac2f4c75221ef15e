"""Colour and spin algebra, and matrices of any size."""
