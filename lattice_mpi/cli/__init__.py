"""The command line: a module a command, each of which parses, calls and prints."""

__all__: list[str] = []
