"""An RGB-D camera."""
