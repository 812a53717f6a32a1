"""A wheeled robot that is driven through a generated scene. Nothing here needs ROS."""
