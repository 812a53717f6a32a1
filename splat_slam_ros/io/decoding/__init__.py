"""Images, point clouds and ROS messages as arrays."""
