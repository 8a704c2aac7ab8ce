"""Each value's own distribution, its bounds, and how the values depend on each other."""
