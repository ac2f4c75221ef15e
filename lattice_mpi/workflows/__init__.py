"""The jobs behind the commands and the public functions."""

__all__: list[str] = []
