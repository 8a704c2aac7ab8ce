"""The expected remaining path after a history."""
