"""Finds and undoes errors in how a camera pairs depth with colour, in space and in time."""
