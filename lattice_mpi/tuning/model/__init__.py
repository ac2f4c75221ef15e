"""Fits to the data, which predict the acceptance and the cost of any point."""
