"""Scenarios around a forecast."""
