"""The means by which a dataclass declares the keys of a run file's table."""
