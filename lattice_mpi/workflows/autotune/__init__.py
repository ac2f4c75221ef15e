"""`autotune`: `strategy` decides each stage, `plan` stores it, and `job` carries it out."""
