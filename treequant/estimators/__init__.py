"""One file for each public estimator, and their base."""
