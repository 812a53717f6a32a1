"""Finds what is in the image but not part of the place: things that move or ride along."""
