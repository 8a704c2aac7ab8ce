"""Paths and histories, with their clocks, names and blocks."""
