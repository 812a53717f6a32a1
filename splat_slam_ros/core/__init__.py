"""SE(3), cameras, frames, errors, files and the workers' messages."""
