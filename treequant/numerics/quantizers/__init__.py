"""Replacing many points, or a normal law, by a few."""
