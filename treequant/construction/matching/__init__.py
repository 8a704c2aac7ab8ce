"""Moving a finished tree's values so that it keeps the risk."""
