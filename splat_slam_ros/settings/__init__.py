"""`Config`, with one file for each of its sections."""
