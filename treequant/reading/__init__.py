"""From a user's file to paths, a history or a process."""
