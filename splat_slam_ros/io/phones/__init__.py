"""Captures by the LiDAR apps of iPhones and iPads."""
