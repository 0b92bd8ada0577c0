"""Where earthquakes, sites and paths are, in a model's projection."""
