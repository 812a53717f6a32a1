"""Makes one map of several saved ones."""
