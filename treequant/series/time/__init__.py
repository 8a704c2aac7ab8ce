"""Times, with their step and their zone."""
