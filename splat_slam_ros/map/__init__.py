"""Splats, blocks, keyframes and their paging."""
