"""Finds which way is up, and the floor."""
