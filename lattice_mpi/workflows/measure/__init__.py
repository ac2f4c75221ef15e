"""Measurements on stored fields: the job, its settings, its results and their averages."""
