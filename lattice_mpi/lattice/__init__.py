"""The vector layout, fields, halos and random numbers."""
