"""Nested distances that need no simulation."""
