"""States and transitions from simulated paths."""
