"""Finding the best tree of a shape, a budget or a tolerance."""
