"""Which keyframes look alike."""
