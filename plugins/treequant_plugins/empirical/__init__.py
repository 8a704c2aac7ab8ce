"""Processes that keep the distribution of their data."""
