"""The run folder, checkpoints and other codes' formats."""
