"""A camera whose depth comes from a LiDAR."""
