"""The rolling-horizon policy."""
