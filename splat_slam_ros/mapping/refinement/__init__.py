"""Polishes a finished map: its splats, poses and exposures together."""
