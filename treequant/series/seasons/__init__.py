"""The cycles of a history."""
