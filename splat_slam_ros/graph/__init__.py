"""The keyframes' poses as a GTSAM factor graph."""
