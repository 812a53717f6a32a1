"""One file for each kind of measurement. `PoseGraph.add_factor` takes any `Factor`."""
