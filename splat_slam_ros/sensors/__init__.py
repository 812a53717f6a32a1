"""All that differs by sensor, and the images that every sensor's frames become."""
