"""What depth alone gets wrong about the ground: drops, reflections and things with no depth."""
