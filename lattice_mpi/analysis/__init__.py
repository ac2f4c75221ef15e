"""From a chain's measurements to physics: scales, masses and their errors. Serial."""
