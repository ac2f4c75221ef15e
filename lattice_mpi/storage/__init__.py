"""The run folder, checkpoints and other codes' formats."""

__all__: list[str] = []
