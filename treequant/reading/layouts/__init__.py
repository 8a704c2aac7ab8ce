"""From columns and times to paths or a history."""
