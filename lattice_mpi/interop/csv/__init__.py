"""Any code's statistics, from a CSV file with the columns of `export`."""
