"""Grid's HMC logs as the tuner's input. Formats and conventions are those of its commit f617468e."""

__all__: list[str] = []
