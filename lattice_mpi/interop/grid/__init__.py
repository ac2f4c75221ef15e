"""Grid's HMC logs as the tuner's input. Formats and conventions are its commit f617468e's."""
