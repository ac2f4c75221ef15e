"""Generate an ensemble: the loop, its checkpoints and its clean stops."""
